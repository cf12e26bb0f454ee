\name{bdf_prior}
\alias{bdf_prior}
\alias{print.bdf_prior}
\title{Make a prior file}
\description{Fits the models to an external table. The result has no rows, so a cohort's owner can send it in their place,
and it gives the same draws as they would.}
\usage{
bdf_prior(..., file = NULL)
}
\arguments{
\item{...}{The external table, the \code{models}, and any \code{firth}, \code{design} or other argument of
  \code{\link{bdf_analysis}}. Or a whole analysis, whose sources are then used.}
\item{file}{A path that ends in \file{.json}, to write it to.}
}
\value{A prior, for \code{priors} or the \code{file} of a \code{\link{bdf_source}}.}
\examples{
if (nzchar(Sys.which("bdf"))) {
  bdf_prior(MASS::birthwt, list(bdf_model(smoke ~ age, binomial, unmeasured = TRUE),
                                bdf_model(low ~ age + smoke, binomial)))
}
}

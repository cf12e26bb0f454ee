\name{bdf_source}
\alias{bdf_source}
\title{A source of priors}
\description{An external table, a prior file, or the main table's rows that record the confounder.}
\usage{
bdf_source(external = NULL, ..., file = NULL, validation = NULL, models = NULL,
  borrow = NULL, inflation = NULL, firth = NULL, design = NULL,
  columns = NULL, missing = NULL, decimal = NULL, dates = NULL, sheet = NULL)
}
\arguments{
\item{external}{A data frame, or paths or patterns of files.}
\item{...}{Nothing. An unknown argument is an error.}
\item{file}{In place of \code{external}, the path of a prior file, or a \code{\link{bdf_prior}}.}
\item{validation}{In place of those, \code{TRUE} takes the main table's rows that record the confounder.}
\item{models}{The responses whose models this source serves. The default is all that it can.}
\item{borrow}{\code{"all"} (the default), or \code{"confounder"}, which takes only what the main table cannot identify and is recommended.}
\item{inflation}{The factor on the standard errors of what the main table identifies.}
\item{firth}{\code{TRUE} fits a separated table with Firth's penalty.}
\item{design, columns, missing, decimal, dates, sheet}{As in \code{\link{bdf_analysis}}, for this table.}
}
\value{A source, for the \code{priors} of an analysis.}
\examples{
priors <- list(
  bdf_source("survey.csv", models = c("smoker", "surgery"), design = list(weights = "w")),
  bdf_source(file = "published.json", borrow = "confounder")
)
}

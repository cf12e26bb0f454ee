\name{bdf_report}
\alias{bdf_report}
\title{Write a fit's report}
\description{One HTML page, with the question, the answer, the causal graph and the checks.}
\usage{
bdf_report(fit, file = "report.html")
}
\arguments{
\item{fit}{What \code{\link{bdf_fit}} or \code{\link{bdf_effects}} returns.}
\item{file}{A path that ends in \file{.html}. Any file there is replaced.}
}
\value{\code{file}, invisibly.}

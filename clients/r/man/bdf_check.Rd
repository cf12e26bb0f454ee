\name{bdf_check}
\alias{bdf_check}
\alias{print.bdf_check}
\title{Do everything short of sampling}
\description{Shows how each column was read, the rows left out, the external fits, the checks that need no draws,
and the time and memory that a fit would take. It runs on this machine.}
\usage{
bdf_check(...)
}
\arguments{
\item{...}{The arguments of \code{\link{bdf_analysis}}, or an analysis and then any arguments that amend it.}
}
\value{A list to print, with \code{tables}, \code{models}, \code{checks} and \code{warnings}.}

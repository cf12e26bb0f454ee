\name{bdf_effects}
\alias{bdf_effects}
\title{New effects from a fit}
\description{Computes other effects from a fit's draws and rows, without sampling. They can use only columns that the fit read.}
\usage{
bdf_effects(fit, effects, ..., exposure = NULL, mediator = NULL, outcome = NULL,
  horizon = NULL, seed = NULL, method = NULL)
}
\arguments{
\item{fit}{What \code{\link{bdf_fit}} returns.}
\item{effects, exposure, mediator, outcome, horizon, seed, method}{As in \code{\link{bdf_analysis}}. \code{NULL} keeps the fit's.}
\item{...}{Nothing. An unknown argument is an error.}
}
\value{A fit, with the new effects in place of the old.}

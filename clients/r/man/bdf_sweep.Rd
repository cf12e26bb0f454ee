\name{bdf_sweep}
\alias{bdf_sweep}
\alias{print.bdf_sweep}
\alias{plot.bdf_sweep}
\alias{as.data.frame.bdf_sweep}
\title{Refit over a grid of bias parameters}
\description{Fixes one or two of the confounder's coefficients at each point of a grid, and finds where an effect's
interval reaches the null. It runs on this machine.}
\usage{
bdf_sweep(..., parameters = NULL)

\method{plot}{bdf_sweep}(x, effect = NULL, ...)
}
\arguments{
\item{...}{The arguments of \code{\link{bdf_analysis}}, or an analysis and then any arguments that amend it.
  For \code{plot}, arguments such as \code{ylim}.}
\item{parameters}{One or two names, such as \code{"y[u]"}, or their values, as in \code{list("y[u]" = 0:3)}.
  The default is the confounder's coefficient in the outcome's model, around its prior.}
\item{x}{A sweep.}
\item{effect}{The name of the effect to draw. The default is the first.}
}
\value{A sweep, with \code{tipping_points}. \code{as.data.frame} gives a row for each point and effect.}

\name{summary.bdf_fit}
\alias{summary.bdf_fit}
\alias{print.bdf_fit}
\alias{print.summary.bdf_fit}
\alias{plot.bdf_fit}
\alias{coef.bdf_fit}
\alias{confint.bdf_fit}
\alias{as.data.frame.bdf_fit}
\alias{tidy.bdf_fit}
\alias{as_draws_df.bdf_fit}
\title{The methods of a fit}
\description{\code{print} gives the answer and its checks, and \code{summary} adds every parameter.
\code{plot} draws each effect's median and interval, beside the estimate that ignores the confounder.
\code{posterior::as_draws_df} gives the draws of the parameters and the effects.}
\usage{
\method{summary}{bdf_fit}(object, ...)
\method{plot}{bdf_fit}(x, ...)
\method{coef}{bdf_fit}(object, what = c("effects", "parameters"), ...)
\method{confint}{bdf_fit}(object, parm, level = 0.95, ...)
\method{as.data.frame}{bdf_fit}(x, row.names = NULL, optional = FALSE, ...,
  what = c("effects", "parameters"))
\method{tidy}{bdf_fit}(x, what = c("effects", "parameters"), conf.int = TRUE,
  conf.level = 0.95, exponentiate = FALSE, ...)
\method{as_draws_df}{bdf_fit}(x, ...)
}
\arguments{
\item{x, object}{What \code{\link{bdf_fit}} or \code{\link{bdf_effects}} returns.}
\item{what}{The causal effects, or the models' parameters.}
\item{parm}{Names of effects or of parameters, such as \code{"y[u]"}, or positions of effects. The default is every effect.}
\item{level, conf.level}{The probability between the two quantiles of the draws.}
\item{conf.int}{Whether to give the interval.}
\item{exponentiate}{It must be \code{FALSE}. An effect on a ratio scale is already a ratio.}
\item{row.names, optional}{Not used.}
\item{...}{For \code{plot}, arguments such as \code{xlim}.}
}
\value{
\code{coef} and \code{tidy} give posterior means. \code{as.data.frame} has the \code{mean}, \code{sd}, 95\% interval
(\code{lower} and \code{upper}) and the sampler's diagnostics. For an effect it also has the \code{median}, which is the better
summary of a long-tailed ratio, the \code{naive} estimate, and the two means compared, as \code{first} and \code{second}.
}

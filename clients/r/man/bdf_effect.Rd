\name{bdf_effect}
\alias{bdf_effect}
\title{An effect to estimate}
\description{One of the \code{effects} of an analysis. An expression is a one-sided formula, whose constants are
found as \link[=bdf_model]{a model's} are. Or it is text, which bdf reads as it stands.}
\usage{
bdf_effect(type, ..., name = NULL, scale = NULL, measure = NULL, horizon = NULL,
  treated = NULL, control = NULL, at = NULL, regime = NULL, versus = NULL,
  of = NULL, where = NULL, among = NULL, by = NULL)
}
\arguments{
\item{type}{\code{"TE"} (total), \code{"NDE"} and \code{"NIE"} (natural direct and indirect), \code{"rNDE"}, \code{"rNIE"} and
  \code{"rTE"} (their randomised analogues), \code{"CDE"} (controlled direct), \code{"PM"} (proportion mediated),
  \code{"RD"} and \code{"DR"} (residual disparity and disparity reduction), or \code{"ACE"} (of two regimes).}
\item{...}{Nothing. An unknown argument is an error.}
\item{name}{The default is the type.}
\item{scale}{\code{"difference"} (the default), \code{"ratio"}, \code{"odds_ratio"} or \code{"hazard_ratio"}.}
\item{measure, horizon}{For a time to an event: \code{"risk"} (the default), \code{"survival"} or \code{"rmst"}, and when.}
\item{treated, control}{Another contrast of the exposure.}
\item{at}{For a CDE: the mediator's values, or a named list of them for several mediators.}
\item{regime, versus}{For an ACE: named lists of rules, or \code{"natural"}. A rule is a value, an expression or \code{list(probability = )}.}
\item{of}{For a PM: \code{"rNIE"} (the default), \code{"NIE"} or \code{"DR"}.}
\item{where}{A condition on baseline covariates.}
\item{among}{\code{"treated"} or \code{"control"}: the effect in those whose own exposure is that.}
\item{by}{A baseline covariate or a condition, whose subgroups are compared.}
}
\value{An effect.}
\examples{
effects <- list(
  older = bdf_effect("TE", scale = "ratio", where = ~ age >= 65, by = ~ sex),
  if_needed = bdf_effect("ACE", regime = list(a1 = 1, a2 = ~ l == 1), versus = "natural")
)
}

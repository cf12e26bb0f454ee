\name{bdf_model}
\alias{bdf_model}
\title{One regression of an analysis}
\description{The models' formulas are the causal graph. Each may use columns that have no model, and the responses of earlier models.}
\usage{
bdf_model(formula, family, ..., link = NULL, unmeasured = NULL, absorbing = NULL,
  name = NULL, breaks = NULL, varying = NULL)
}
\arguments{
\item{formula}{A formula, whose response is a column, a \code{cbind()} or a \code{Surv()}.}
\item{family, link}{A family as for \code{glm}, or its name. See below.}
\item{...}{Nothing. An unknown argument is an error.}
\item{unmeasured}{\code{TRUE} if the main table lacks the response.}
\item{absorbing}{\code{TRUE} if a row ends at this event, as at a death between visits.}
\item{name}{The name of a \code{Surv()} model. The default is its event's column.}
\item{breaks, varying}{For a piecewise hazard: the times at which it may change, and the terms whose coefficients do.}
}
\section{Families}{
\tabular{ll}{
\code{binomial} \tab logit, probit or cloglog \cr
\code{gaussian} \tab identity \cr
\code{poisson}, \code{"negative_binomial"}, \code{Gamma("log")} \tab log \cr
\code{"categorical"} \tab logit \cr
\code{"ordinal"} \tab logit or probit \cr
\code{"weibull"}, \code{"piecewise"} \tab proportional hazards
}
Any other family or link is an error.
}
\section{Formulas}{
bdf computes each term itself, so that it follows an intervention. It has \code{I}, \code{log}, \code{ns}, \code{bs},
\code{poly}, \code{cut}, \code{scale}, \code{ifelse} and others, and refuses the rest.

A constant is taken from the formula's environment, as in \code{ns(age, df = k)} or \code{I(age > cutoff)}.
If the main table is a file, a name that could be one of its columns is taken for one.
A term that is not made of columns is an error, and so is a function of your own.
}
\value{A model, for \code{\link{bdf_analysis}}.}
\examples{
models <- list(
  bdf_model(smoker ~ age + sex, binomial, unmeasured = TRUE),
  bdf_model(surgery ~ age + sex + smoker, binomial("probit")),
  bdf_model(Surv(months, died) ~ surgery + ns(age, df = 3) + smoker, "piecewise")
)
}

\name{bdf_fit}
\alias{bdf_fit}
\alias{bdf}
\alias{bdf-package}
\title{Estimate effects with an unmeasured confounder}
\description{
Turns a small table that has a confounder into priors, samples the posterior of a large table that lacks it,
and gives causal effects by the g-formula. The work is done by the bdf program, which is found by
\code{options(bdf.path)} or else on the PATH.
}
\usage{
bdf_fit(..., server = getOption("bdf.server"), store = NULL)
}
\arguments{
\item{...}{The arguments of \code{\link{bdf_analysis}}, or an analysis and then any arguments that amend it.}
\item{server}{The address of a coordinator that does the work, or a \code{\link{bdf_server}}.}
\item{store}{A folder that keeps the run. By default it is kept in the fit, and nothing stays on the disk.}
}
\value{
A fit, which has \link[=summary.bdf_fit]{methods}. It is a list of the fields of bdf's JSON, such as \code{effects},
\code{diagnostics}, \code{checks} and \code{warnings}, with \code{draws} as a matrix, chain after chain.
}
\section{Patient data}{
The columns that the analysis reads are written to a temporary folder that only you can enter. It is removed when
the call ends, also by an error or an interrupt. Without \code{server} or \code{store}, \strong{the fit holds those
columns of the main table}, as one from \code{glm} does. Share its report, and not the saved object.
}
\section{Conditions}{
A warning has the classes \code{bdf_CODE} and \code{bdf_warning}, and the fields \code{code} and \code{severity}.
A \code{"critical"} one overturns the answer. A note is a message, of class \code{bdf_message}.
An error has the class \code{bdf_error}, and one of \code{bdf_bad_input}, \code{bdf_failure} and \code{bdf_no_program}.
Progress comes as messages, unless \code{options(bdf.progress = FALSE)}.
}
\seealso{\code{\link{bdf_check}}, \code{\link{bdf_effects}}, \code{\link{bdf_report}}, \code{vignette("bdf")}}
\examples{
# The mother's smoking stands for a confounder that only some records have.
cohort <- MASS::birthwt[c(TRUE, FALSE), ]
registry <- MASS::birthwt[c(FALSE, TRUE), c("bwt", "age", "ui")]
models <- list(
  bdf_model(smoke ~ age, binomial, unmeasured = TRUE),
  bdf_model(ui ~ age + smoke, binomial),
  bdf_model(bwt ~ age + ui + smoke, gaussian)
)
if (nzchar(Sys.which("bdf"))) {
  fit <- bdf_fit(registry, models, external = cohort, borrow = "confounder",
                 exposure = "ui", outcome = "bwt", effects = "TE", inference = "robust")
  print(fit)
  confint(fit)
}
}

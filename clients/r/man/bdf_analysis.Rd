\name{bdf_analysis}
\alias{bdf_analysis}
\alias{print.bdf_analysis}
\title{Describe an analysis}
\description{
The tables, the models and the question. \code{\link{bdf_fit}}, \code{\link{bdf_check}}, \code{\link{bdf_sweep}} and
\code{\link{bdf_prior}} take these arguments, or the analysis that they make. Each is the key of that name in bdf's
analysis file, and \code{NULL} leaves bdf's default.
}
\usage{
bdf_analysis(data = NULL, models = NULL, ...,
  external = NULL, borrow = NULL, inflation = NULL, firth = NULL, priors = NULL,
  exposure = NULL, mediator = NULL, outcome = NULL, horizon = NULL, effects = NULL,
  inference = NULL, calibrate = NULL, incomplete = NULL,
  weights = NULL, design = NULL, factors = NULL, columns = NULL, missing = NULL,
  decimal = NULL, dates = NULL, sheet = NULL,
  seed = NULL, chains = NULL, warmup = NULL, draws = NULL, method = NULL, sampler = NULL)
}
\arguments{
\item{data}{The main table: a data frame, or paths or patterns of files.}
\item{models}{A list of \code{\link{bdf_model}}s, in causal order.}
\item{...}{Nothing. An unknown argument is an error.}
\item{external, borrow, inflation, firth}{The table that has the confounder, and how it is used.
  These are short for a first \code{\link{bdf_source}} in \code{priors}.}
\item{priors}{A \code{\link{bdf_source}} or a \code{\link{bdf_prior}}, or a list of them.}
\item{exposure}{A name, which contrasts 1 with 0 or the second level with the first.
  Or \code{list(name = "dose", treated = 10, control = 0)}.}
\item{mediator}{A name, or several that are taken jointly.}
\item{outcome}{A name, or \code{list(name = "stage", event = c("III", "IV"))}.}
\item{horizon}{The time at which a time to an event is measured.}
\item{effects}{Types, such as \code{c("TE", "rNDE")}, or a list of types and \code{\link{bdf_effect}}s.
  Their names, if any, name the effects.}
\item{inference}{\code{"joint"} (the default) or \code{"robust"}, which survives a wrong model and is recommended.}
\item{calibrate}{Under robust inference, \code{"auto"} (the default), \code{"always"} or \code{"never"}.}
\item{incomplete}{\code{"drop"} (the default) leaves out a row with a missing value, and \code{"model"} keeps it.}
\item{weights}{The name of a column that counts identical rows. Sampling weights go in \code{design}.}
\item{design}{The main table's, as in \code{list(weights = "w", strata = "region", cluster = "hospital")}.}
\item{factors}{Levels in order, as in \code{list(stage = c("I", "II"))}. A factor in a data frame needs none.}
\item{columns}{Short names for columns, as in \code{list(race = "Race recode")}.}
\item{missing}{Codes that mean no value, as in \code{list(age = 999)}.}
\item{decimal, dates, sheet}{For a file: its decimal mark, \code{"dmy"} or \code{"mdy"}, and a workbook's sheet.}
\item{seed}{The seed, 1 by default. \code{set.seed} has no effect.}
\item{chains, warmup, draws}{The number of chains (4), and each one's warm-up and draws (1,000).}
\item{method}{The g-formula by \code{"cf"} (closed form), \code{"sim"} or \code{"auto"}.}
\item{sampler}{\code{"nuts"} (the default), \code{"batch"} or \code{"auto"}.}
}
\section{Data frames}{
Factors are matched between tables by the names of their levels, in the main table's order, and a level that no row has is dropped.
All have treatment contrasts, even ordered ones. Text is a factor, but its order is never guessed for an exposure or an event.
Only \code{NA} is missing: the text \code{"NA"} is a level, and so is \code{""}, which is shown as \code{<blank>}.

A column with haven's labels is read by its codes, or by its labels if \code{factors} lists them.
As a term, a date or a date-time is a trend in days.
}
\value{An analysis. Its values are checked when it is used.}
\examples{
bdf_analysis("registry.csv", bdf_model(y ~ a + z, binomial),
             exposure = "a", outcome = "y", effects = "TE")
}

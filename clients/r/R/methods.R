# The methods of a fit. They arrange what bdf computed.

print.bdf_fit <- function(x, ...) {
  cat(x$text)
  invisible(x)
}

summary.bdf_fit <- function(object, ...) {
  summary <- list(
    effects = as.data.frame(object), parameters = as.data.frame(object, what = "parameters"),
    warnings = object$warnings, text = object$text
  )
  structure(summary, class = "summary.bdf_fit")
}

print.summary.bdf_fit <- function(x, digits = 3, ...) {
  cat(x$text, "\nParameters, with 95% intervals:\n", sep = "")
  shown <- lapply(x$parameters[c("mean", "sd", "lower", "upper")], formatC, digits = digits, format = "fg", flag = "#")
  shown$rhat <- sprintf("%.3f", x$parameters$rhat)
  shown$ess_bulk <- round(x$parameters$ess_bulk)
  print(data.frame(shown, row.names = x$parameters$name))
  invisible(x)
}

posterior_columns <- c("mean", "sd", "lower", "upper", "mcse", "ess_bulk", "ess_tail", "rhat")

as.data.frame.bdf_fit <- function(x, row.names = NULL, optional = FALSE, ..., what = c("effects", "parameters")) {
  if (match.arg(what) == "effects") {
    return(effect_table(x$effects))
  }
  with_columns(x$parameters, c("name", "model", "level", "term", "bias"), c(posterior_columns, "prior_mean", "prior_sd"))
}

effect_table <- function(effects) {
  effects$first <- effects[["first"]]$mean
  effects$second <- effects[["second"]]$mean
  numbers <- c("horizon", posterior_columns, "median", "naive", "first", "second")
  with_columns(effects, c("name", "type", "scale", "subgroup", "measure"), numbers)
}

# JSON leaves out what no row has, and a table should have the same columns for every fit.
with_columns <- function(table, labels, numbers) {
  table[setdiff(labels, names(table))] <- NA_character_
  table[setdiff(numbers, names(table))] <- NA_real_
  table[numbers] <- lapply(table[numbers], as.double)
  table[c(labels, numbers)]
}

coef.bdf_fit <- function(object, what = c("effects", "parameters"), ...) {
  table <- as.data.frame(object, what = what)
  stats::setNames(table$mean, table$name)
}

confint.bdf_fit <- function(object, parm, level = 0.95, ...) {
  known <- rbind(as.data.frame(object)[c("name", "lower", "upper")], object$parameters[c("name", "lower", "upper")])
  if (missing(parm)) {
    parm <- object$effects$name
  } else if (is.numeric(parm)) {
    parm <- object$effects$name[parm]
  }
  for (name in setdiff(parm, known$name)) {
    refuse("the fit has no effect or parameter %s; %s", name, choices(format(name), known$name))
  }
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    refuse("`level` must be a number between 0 and 1")
  }
  tails <- c(1 - level, 1 + level) / 2
  limits <- if (level == 0.95) {
    as.matrix(known[match(parm, known$name), c("lower", "upper")])
  } else {
    t(apply(object$draws[, parm, drop = FALSE], 2, stats::quantile, tails))
  }
  dimnames(limits) <- list(parm, paste(format(100 * tails, trim = TRUE, digits = 4), "%"))
  limits
}

tidy.bdf_fit <- function(x, what = c("effects", "parameters"), conf.int = TRUE, conf.level = 0.95, exponentiate = FALSE, ...) {
  if (!isFALSE(exponentiate)) {
    refuse("`exponentiate` is not supported; for a ratio, ask for bdf_effect(\"TE\", scale = \"ratio\")")
  }
  table <- as.data.frame(x, what = what)
  tidied <- data.frame(term = table$name, estimate = table$mean, std.error = table$sd)
  if (conf.int) {
    tidied[c("conf.low", "conf.high")] <- unname(confint(x, table$name, conf.level))
  }
  tidied$scale <- table[["scale"]]
  tidied
}

as_draws_df.bdf_fit <- function(x, ...) {
  chains <- x$diagnostics$chains
  by_chain <- array(x$draws, c(nrow(x$draws) / chains, chains, ncol(x$draws)), list(NULL, NULL, colnames(x$draws)))
  posterior::as_draws_df(posterior::as_draws_array(by_chain))
}

as_draws.bdf_fit <- as_draws_df.bdf_fit

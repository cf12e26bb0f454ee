# What the user asks for. Each argument is the analysis file's key of the same name, and bdf checks its value.

bdf_analysis <- function(data = NULL, models = NULL, ...,
                         external = NULL, borrow = NULL, inflation = NULL, firth = NULL, priors = NULL,
                         exposure = NULL, mediator = NULL, outcome = NULL, horizon = NULL, effects = NULL,
                         inference = NULL, calibrate = NULL, incomplete = NULL,
                         weights = NULL, design = NULL, factors = NULL, columns = NULL, missing = NULL,
                         decimal = NULL, dates = NULL, sheet = NULL,
                         seed = NULL, chains = NULL, warmup = NULL, draws = NULL, method = NULL, sampler = NULL) {
  analysis <- given_arguments(bdf_analysis, environment())
  analysis$data <- as_table(data, substitute(data), "data")
  analysis$external <- as_table(external, substitute(external), "external")
  structure(analysis, class = "bdf_analysis")
}

bdf_model <- function(formula, family, ..., link = NULL, unmeasured = NULL, absorbing = NULL,
                      name = NULL, breaks = NULL, varying = NULL) {
  if (missing(formula) || missing(family)) {
    refuse("a model needs a formula and a family, as in bdf_model(y ~ a + z, binomial)")
  }
  family <- family_and_link(substitute(family), parent.frame(), family, link)
  link <- family$link
  family <- family$name
  formula <- as_model_formula(formula, parent.frame())
  structure(given_arguments(bdf_model, environment()), class = "bdf_model")
}

bdf_source <- function(external = NULL, ..., file = NULL, validation = NULL, models = NULL,
                       borrow = NULL, inflation = NULL, firth = NULL, design = NULL,
                       columns = NULL, missing = NULL, decimal = NULL, dates = NULL, sheet = NULL) {
  source <- given_arguments(bdf_source, environment())
  source$external <- as_table(external, substitute(external), "external")
  source$file <- as_prior_file(file, substitute(file))
  structure(source, class = "bdf_source")
}

bdf_effect <- function(type, ..., name = NULL, scale = NULL, measure = NULL, horizon = NULL,
                       treated = NULL, control = NULL, at = NULL, regime = NULL, versus = NULL,
                       of = NULL, where = NULL, among = NULL, by = NULL) {
  if (missing(type)) {
    refuse("an effect needs a type, as in bdf_effect(\"TE\", scale = \"ratio\")")
  }
  conditions <- tryCatch(without_nulls(list(where, by)), error = list)
  if (!all(vapply(conditions, function(x) is.character(x) || inherits(x, "formula"), logical(1)))) {
    refuse("`where` and `by` must be formulas or text, as in where = ~ age >= 65")
  }
  structure(given_arguments(bdf_effect, environment()), class = "bdf_effect")
}

print.bdf_analysis <- function(x, ...) {
  cat("An analysis for bdf, which sets ", toString(names(x)), ". Its models are:\n", sep = "")
  for (model in as_entries(x$models, "bdf_model", "models")) {
    cat("  ", deparse1(model$formula), " (", model$family, ")\n", sep = "")
  }
  invisible(x)
}

# The arguments of a call of `constructor` that are not NULL. Its dots only catch unknown ones.
given_arguments <- function(constructor, frame) {
  known <- setdiff(names(formals(constructor)), "...")
  unknown <- eval(quote(substitute(list(...))), frame)[-1]
  if (length(unknown) > 0) {
    name <- names(unknown)[1]
    if (is.null(name) || name == "") {
      refuse("the argument %s needs a name, which is one of %s", clip(deparse1(unknown[[1]])), toString(known))
    }
    refuse("there is no argument `%s`; %s", name, choices(name, known))
  }
  without_nulls(sapply(known, get, envir = frame, simplify = FALSE))
}

# The analysis that a function's dots give. If the first is an analysis, the others amend it.
analysis_of <- function(...) {
  if (...length() == 0 || !inherits(..1, "bdf_analysis")) {
    return(bdf_analysis(...))
  }
  amend <- function(.analysis, ...) {
    changes <- bdf_analysis(...)
    .analysis[intersect(...names(), names(.analysis))] <- NULL
    .analysis[names(changes)] <- changes
    .analysis
  }
  amend(...)
}

# Makes a list of objects of a class, from one or from several, each of which may be a plain list of arguments.
as_entries <- function(entries, class, argument) {
  constructor <- get(class, mode = "function")
  identifying <- c("formula", "type", "external", "file", "validation")
  if (is.object(entries) || any(names(entries) %in% identifying)) {
    entries <- list(entries)
  }
  lapply(entries, function(entry) {
    if (inherits(entry, class)) {
      entry
    } else if (class == "bdf_source" && inherits(entry, "bdf_prior")) {
      bdf_source(file = entry)
    } else if (is.list(entry) && !is.object(entry) || class == "bdf_effect" && is.character(entry)) {
      do.call(constructor, if (is.list(entry)) entry else list(entry), quote = TRUE)
    } else {
      refuse("each of `%s` must be made by %s(), and one is of class %s", argument, class, class(entry)[1])
    }
  })
}

# An effect's name in the list is its own, unless it has one.
effects_of <- function(effects) {
  effects <- as_entries(effects, "bdf_effect", "effects")
  for (i in which(nzchar(names(effects)))) {
    effects[[i]]$name <- effects[[i]]$name %||% names(effects)[i]
  }
  unname(effects)
}

# `external`, with the arguments that go with it, is short for a first source.
sources_of <- function(analysis) {
  sources <- unname(as_entries(analysis$priors, "bdf_source", "priors"))
  short <- unclass(analysis)[intersect(c("external", "borrow", "inflation", "firth"), names(analysis))]
  if (length(short) == 0) {
    return(sources)
  }
  if (is.null(short$external)) {
    refuse("`%s` goes with `external`; under `priors`, give it to each bdf_source()", names(short)[1])
  }
  c(list(short), sources)
}

as_model_formula <- function(formula, caller) {
  if (is_string(formula)) {
    formula <- tryCatch(stats::as.formula(formula, env = caller), error = function(e) NULL)
  }
  if (!inherits(formula, "formula") || length(formula) != 3) {
    refuse("`formula` must be a formula with a response, such as y ~ a + z")
  }
  formula
}

# A table is a data frame, with the name by which messages call it, or paths.
as_table <- function(table, expression, argument) {
  if (is.null(table) || is.character(table) && length(table) > 0 && !anyNA(table)) {
    return(table)
  }
  if (!is.data.frame(table)) {
    refuse("`%s` must be a data frame or the paths of files, and is of class %s", argument, class(table)[1])
  }
  structure(list(frame = table, label = label_of(expression, argument)), class = "bdf_frame")
}

as_prior_file <- function(file, expression) {
  if (inherits(file, "bdf_prior")) {
    file$label <- label_of(expression, "prior")
  } else if (!is.null(file) && !is_string(file)) {
    refuse("`file` must be the path of a prior file, or what bdf_prior() returns")
  }
  file
}

# A label is also the name of a file, so it must be one that every system allows.
label_of <- function(expression, otherwise) {
  label <- if (is.name(expression)) as.character(expression) else ""
  is_plain <- grepl("^[A-Za-z]([A-Za-z0-9._]{0,60}[A-Za-z0-9_])?$", label, perl = TRUE)
  is_device <- grepl("^(con|prn|aux|nul|com[0-9]|lpt[0-9])([.]|$)", label, ignore.case = TRUE)
  if (is_plain && !is_device) label else otherwise
}

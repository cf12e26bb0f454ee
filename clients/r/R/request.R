# Turns an analysis into the files that bdf reads. A spec is an analysis with its formulas as text.

# bdf runs in a private folder, where each table's file has the name of its data frame, so that bdf's messages
# and report use that name. These have a space, which no such name has.
analysis_file <- "R call"
store_folder <- "run store"
output_folder <- "for R"

# Writes the files. Returns the `spec` and `scope`, any `notes`, and what in_r_terms() needs.
write_request <- function(analysis, folder, server = NULL) {
  spec <- unclass(analysis)
  sources <- sources_of(analysis)
  spec$priors <- if (length(sources) > 0) lapply(sources, unclass)
  spec[c("external", "borrow", "inflation", "firth")] <- NULL
  if (is.null(spec$models)) {
    refuse("`models` is missing; give them in causal order, as in models = list(bdf_model(y ~ a + z, binomial))")
  }
  if (!is.null(spec$weights) && length(spec$weights) != 1 && !inherits(spec$weights, "formula")) {
    refuse("`weights` must be the name of a column, and not its values")
  }
  spec$models <- unname(as_entries(spec$models, "bdf_model", "models"))
  spec$effects <- if (!is.null(spec$effects)) effects_of(spec$effects)
  spec <- with_distinct_labels(spec)
  scope <- scope_of(spec)
  spec <- as_spec(spec, scope)

  tables <- tables_of(spec)
  frames <- Filter(function(table) !is.null(table$frame), tables)
  variables <- variables_of(spec, scope)
  check_main_columns(spec, variables)
  for (table in frames) {
    named <- c(variables, spec$weights, table$design, names(spec$factors), names(table$missing))
    headers <- vapply(as_utf8(unlist(named)), header_of, "", table = table)
    write_dta(columns_to_send(table, headers, counted = !is.null(spec$weights)), file.path(folder, table$label))
  }
  declared <- declare_factors(spec, variables, frames, has_files = length(frames) < length(tables))
  spec$factors <- declared$factors

  spec$data <- as_paths(spec$data, folder, server)
  for (i in seq_along(spec$priors)) {
    spec$priors[[i]]$external <- as_paths(spec$priors[[i]]$external, folder, server)
    spec$priors[[i]]$file <- as_paths(spec$priors[[i]]$file, folder, server)
  }
  places <- write_analysis(spec, folder, has_external = !is.null(analysis$external))
  headers <- lapply(frames, function(table) as_utf8(names(table$frame)))
  names(headers) <- vapply(frames, `[[`, "", "label")
  list(spec = spec, scope = scope, notes = declared$notes, places = places, headers = headers)
}

# Two files cannot share a name, even in different cases.
with_distinct_labels <- function(spec) {
  taken <- character()
  relabel <- function(table) {
    if (is.list(table)) {
      while (tolower(table$label) %in% taken) {
        table$label <- paste0(table$label, "_", length(taken) + 1)
      }
      taken <<- c(taken, tolower(table$label))
    }
    table
  }
  spec$data <- relabel(spec$data)
  for (i in seq_along(spec$priors)) {
    spec$priors[[i]]$external <- relabel(spec$priors[[i]]$external)
    spec$priors[[i]]$file <- relabel(spec$priors[[i]]$file)
  }
  spec
}

# Each table, with the keys that say how it is read. A data frame also has its `frame` and `label`.
tables_of <- function(spec) {
  main <- if (!is.null(spec$data)) describe_table(spec$data, spec, list())
  external <- lapply(spec$priors, function(source) if (!is.null(source$external)) describe_table(source$external, source, spec))
  without_nulls(c(list(main), external))
}

# As in bdf, a source inherits the main table's missing codes, and the short names of those columns that it has.
describe_table <- function(table, own, main) {
  table <- if (is.list(table)) unclass(table) else list()
  is_here <- function(header) is.null(table$frame) || all(as_utf8(header) %in% as_utf8(names(table$frame)))
  # Of two entries for a name, [[ finds the first.
  table$columns <- c(as.list(own$columns), Filter(is_here, as.list(main$columns)))
  table$missing <- c(as.list(own$missing), as.list(main$missing))
  table$design <- own$design
  table
}

# formula.R describes a scope. The first table has every variable that has no model.
scope_of <- function(spec) {
  responses <- lapply(spec$models, function(model) if (is.name(model$formula[[2]])) as.character(model$formula[[2]]))
  tables <- tables_of(spec)
  columns <- unlist(lapply(tables, columns_by_name), recursive = FALSE)
  zones <- vapply(Filter(function(x) inherits(x, "POSIXt"), columns), function(x) c(attr(x, "tzone"), "")[1], "")
  list(
    columns = union(as_utf8(unlist(responses)), names(columns)),
    complete = length(tables) > 0 && !is.null(tables[[1]]$frame),
    zones = zones,
    numbered = without_nulls(lapply(columns, numbered_levels))
  )
}

# A table's columns, under the short names of `columns` too. Those of a file are NULL.
columns_by_name <- function(table) {
  headers <- as_utf8(names(table$frame))
  names <- union(as_utf8(names(table$columns)), headers)
  sapply(names, function(name) as.list(table$frame)[[match(header_of(table, name), headers)]], simplify = FALSE)
}

# The keys whose values are levels.
level_keys <- c("factors", "missing", "treated", "control", "event", "at", "regime", "versus")

as_spec <- function(x, scope, is_level = FALSE) {
  if (inherits(x, "formula")) {
    return(formula_text(x, scope))
  }
  if (is_level && (is.character(x) || is.factor(x)) && !anyNA(x)) {
    return(stats::setNames(spell_level(x), names(x)))
  }
  if (!is.list(x) || inherits(x, c("bdf_frame", "bdf_prior", "data.frame", "POSIXlt"))) {
    return(x)
  }
  keys <- names(x) %||% character(length(x))
  spec <- Map(as_spec, unclass(x), list(scope)[length(x) > 0], is_level | keys %in% level_keys)
  stats::setNames(spec, if (!is.null(names(x))) as_utf8(keys))
}

# The variables that the formulas and the effects read.
variables_of <- function(spec, scope) {
  expressions <- lapply(spec$effects, function(effect) Filter(is.character, effect[c("where", "by")]))
  modelled <- names_in(c(vapply(spec$models, `[[`, "", "formula"), unlist(expressions)))
  # A rule's text may be just a level, so its words count only if they are columns.
  rules <- unlist(lapply(spec$effects, `[`, c("regime", "versus", "at")))
  union(modelled, intersect(names_in(rules), scope$columns))
}

# bdf would refuse this too, but it is not sent the other columns, and so could not offer them.
check_main_columns <- function(spec, variables) {
  if (!is.list(spec$data)) {
    return(invisible())
  }
  main <- tables_of(spec)[[1]]
  headers <- as_utf8(names(main$frame))
  unmeasured <- lapply(spec$models, function(model) if (isTRUE(as.logical(model$unmeasured))) names_in(model$formula)[1])
  for (name in c(setdiff(variables, c(unlist(unmeasured), "Inf")), unlist(c(spec$weights, spec$design)))) {
    if (!header_of(main, name) %in% headers) {
      remedy <- if (length(families_of(name, spec)) > 0) "if it is the confounder, give its model `unmeasured = TRUE`, and otherwise " else ""
      refuse("%s has no column `%s`; %s%s", main$label, header_of(main, name), remedy, choices(name, headers))
    }
  }
}

# A table's or a prior's paths, as bdf will find them from the folder.
as_paths <- function(source, folder, server) {
  if (inherits(source, "bdf_prior")) {
    write_text(source$json, file.path(folder, source$label))
  }
  if (!is.character(source)) {
    return(source$label)
  }
  unlist(lapply(path.expand(source), function(path) {
    found <- if (file.exists(path)) path else sort(Sys.glob(path), method = "radix")
    if (length(found) == 0 && is.null(server)) {
      refuse("there is no file %s; a path is relative to the working directory, %s", path, getwd())
    }
    # A server looks for any other in its own folder of tables.
    if (length(found) == 0) path else absolute(found)
  }))
}

# A link to a file keeps its own name and folder, where bdf looks for a dictionary.
absolute <- function(path) file.path(normalizePath(dirname(path), winslash = "/", mustWork = FALSE), basename(path))

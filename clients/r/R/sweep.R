bdf_sweep <- function(..., parameters = NULL) {
  sweep <- in_call(sys.call(), with_private_folder(function(folder) {
    if (...length() > 0 && inherits(..1, "bdf_fit")) {
      refuse("a sweep fits again, so it takes the arguments of bdf_fit() or a bdf_analysis(), and not a fit")
    }
    flags <- parameter_flags(parameters)
    request <- write_request(analysis_of(...), folder)
    read_result(run_analysis(c("sweep", analysis_file, flags), folder, request), folder, request)
  }))
  with_warnings(structure(sweep, class = "bdf_sweep"), sys.call())
}

parameter_flags <- function(parameters) {
  is_grid <- function(values) is.numeric(values) && length(values) >= 2 && all(is.finite(values))
  if (is.list(parameters) && !is.null(names(parameters)) && all(vapply(parameters, is_grid, logical(1)))) {
    grids <- vapply(parameters, function(values) paste(spell_values(values), collapse = ","), "")
    parameters <- paste0(names(parameters), "=", grids)
  }
  if (!is.null(parameters) && !is.character(parameters)) {
    refuse("`parameters` must be names, or a named list with two or more values for each, as in list(\"y[u]\" = 0:3)")
  }
  sprintf("--parameter=%s", as_utf8(parameters))
}

print.bdf_sweep <- function(x, ...) {
  cat(x$text)
  invisible(x)
}

as.data.frame.bdf_sweep <- function(x, row.names = NULL, optional = FALSE, ...) {
  at_point <- function(values, effects) {
    point <- stats::setNames(as.list(as.double(values)), x$parameters$name)
    data.frame(point, effect_table(effects)[c("name", "scale", "mean", "sd", "lower", "upper", "median")], check.names = FALSE)
  }
  do.call(rbind, Map(at_point, x$points$values, x$points$effects))
}

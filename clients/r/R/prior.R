bdf_prior <- function(..., file = NULL) {
  prior <- in_call(sys.call(), with_private_folder(function(folder) {
    if (!is.null(file) && !(is_string(file) && endsWith(file, ".json") && dir.exists(dirname(file)))) {
      refuse("`file` must end in .json, and be in a folder that exists")
    }
    request <- write_request(as_cohort_analysis(analysis_of(...)), folder)
    json <- run_analysis(c("prior", analysis_file), folder, request)
    listed <- jsonlite::parse_json(read_text(output_file(folder, "warnings")), simplifyVector = TRUE)
    structure(list(json = json, warnings = warnings_of(listed, request)), class = "bdf_prior")
  }))
  if (!is.null(file)) {
    write_text(prior$json, file)
  }
  with_warnings(prior, sys.call())
}

# A cohort's owner has one table. Whichever way it is given, it is the source, and the keys of a table describe it.
as_cohort_analysis <- function(analysis) {
  tables <- intersect(c("data", "external"), names(analysis))
  if (length(tables) != 1 || !is.null(analysis$priors)) {
    return(analysis)
  }
  names(analysis)[names(analysis) == tables] <- "external"
  keys <- intersect(setdiff(names(formals(bdf_source)), "models"), names(analysis))
  analysis$priors <- structure(unclass(analysis)[keys], class = "bdf_source")
  analysis[keys] <- NULL
  analysis
}

print.bdf_prior <- function(x, ...) {
  cat("A prior for bdf. It has these fits, and no rows.\n")
  for (model in jsonlite::parse_json(x$json)$models) {
    cat(sprintf("\n%s (%s, %s link), from %s rows\n", model$formula, model$family, model$link, format(model$rows, big.mark = ",")))
    terms <- vapply(model$coefficients, function(one) paste(c(one$level, one$term), collapse = ","), "")
    estimate <- vapply(model$coefficients, `[[`, 0, "estimate")
    variance <- vapply(seq_along(terms), function(i) model$covariance[[i]][[i]], 0)
    print(data.frame(estimate = estimate, se = sqrt(variance), row.names = terms), digits = 3)
  }
  invisible(x)
}

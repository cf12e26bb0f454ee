bdf_fit <- function(..., server = getOption("bdf.server"), store = NULL) {
  fit <- in_call(sys.call(), with_private_folder(function(folder) {
    home <- new_home(server, store)
    request <- write_request(analysis_of(...), folder, home$server)
    json <- run_analysis(c("fit", analysis_file, store_flags(home)), folder, request, home$server)
    if (length(home) == 0) {
      home$files <- pack_store(folder)
    }
    read_fit(json, folder, request, home)
  }))
  with_warnings(fit, sys.call())
}

new_home <- function(server, store) {
  if (!is.null(store) && (!is_string(store) || !is.null(server))) {
    refuse("`store` must be the path of a folder, and cannot go with a `server`, which keeps its own runs")
  }
  without_nulls(list(server = as_server(server), store = if (!is.null(store)) absolute(path.expand(store))))
}

# New effects repeat these keys. They take the others from the run.
question_keys <- c("models", "exposure", "mediator", "outcome", "horizon", "effects", "method")

read_fit <- function(json, folder, request, home) {
  fit <- read_result(json, folder, request)
  parameters <- fit$parameters
  level <- parameters[["level"]] %||% NA
  fit$parameters$name <- sprintf("%s[%s%s]", parameters$model, ifelse(is.na(level), "", paste0(level, ",")), parameters$term)
  names <- c(fit$parameters$name, fit$effects$name)
  path <- output_file(folder, "draws")
  draws <- readBin(path, "double", file.size(path) / 8, endian = "little")
  fit$draws <- matrix(draws, ncol = length(names), dimnames = list(NULL, names))
  fit$question <- request$spec[intersect(question_keys, names(request$spec))]
  fit$scope <- request$scope
  fit$home <- home
  structure(fit, class = "bdf_fit")
}

bdf_effects <- function(fit, effects, ..., exposure = NULL, mediator = NULL, outcome = NULL, horizon = NULL,
                        seed = NULL, method = NULL) {
  frame <- environment()
  revised <- in_call(sys.call(), with_run(fit, function(folder) {
    changes <- given_arguments(bdf_effects, frame)
    changes$fit <- NULL
    changes$effects <- effects_of(effects)
    request <- list(spec = fit$question, scope = fit$scope)
    request$spec[names(changes)] <- as_spec(changes, fit$scope)
    request$places <- write_analysis(request$spec, folder)
    json <- run_analysis(c("effects", fit$run, analysis_file, store_flags(fit$home)), folder, request, fit$home$server)
    revised <- read_fit(json, folder, request, fit$home)
    revised$new_effects <- request$spec
    revised
  }))
  with_warnings(revised, sys.call())
}

bdf_report <- function(fit, file = "report.html") {
  in_call(sys.call(), with_run(fit, function(folder) {
    if (!is_string(file) || !grepl("[.]html?$", file) || !dir.exists(dirname(file))) {
      refuse("`file` must end in .html, and be in a folder that exists")
    }
    path <- absolute(path.expand(file))
    arguments <- c("report", fit$run, "--out", path)
    # A run does not store new effects, so they are computed again, to the same bits.
    if (!is.null(fit$new_effects)) {
      write_analysis(fit$new_effects, folder)
      arguments <- c("effects", fit$run, analysis_file, "--report", path, "--wrapper-dir", output_folder)
    }
    run_program(c(arguments, store_flags(fit$home)), folder, server = fit$home$server)
  }))
  invisible(file)
}

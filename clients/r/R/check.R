bdf_check <- function(...) {
  check <- in_call(sys.call(), with_private_folder(function(folder) {
    request <- write_request(analysis_of(...), folder)
    read_result(run_analysis(c("check", analysis_file), folder, request), folder, request)
  }))
  with_warnings(structure(check, class = "bdf_check"), sys.call())
}

print.bdf_check <- function(x, ...) {
  cat(x$text)
  invisible(x)
}

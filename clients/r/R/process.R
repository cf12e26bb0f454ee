# Runs the bdf program.

find_program <- function() {
  chosen <- getOption("bdf.path")
  path <- if (is.null(chosen)) unname(Sys.which("bdf")) else path.expand(chosen)
  if (!is_string(path) || !utils::file_test("-f", path)) {
    problem <- if (is.null(chosen)) "it is not on the PATH" else sprintf("the option bdf.path is %s", toString(chosen))
    text <- sprintf("cannot find the bdf program, since %s; install it, and give its path with options(bdf.path = ...)", problem)
    stop(bdf_condition("error", "no_program", text))
  }
  absolute(path)
}

# Gives `use` a folder that only this user can enter, and removes it however the call ends.
with_private_folder <- function(use) {
  folder <- tempfile("bdf", tempdir(check = TRUE))
  on.exit(suspendInterrupts(unlink(folder, recursive = TRUE, force = TRUE, expand = FALSE)))
  if (!dir.create(folder, mode = "0700") || !dir.create(file.path(folder, output_folder), mode = "0700")) {
    stop(bdf_condition("error", "failure", sprintf("cannot make a folder in %s", tempdir())))
  }
  use(folder)
}

output_file <- function(folder, name) file.path(folder, output_folder, name)

# Runs a command that analyses, and returns its JSON as text.
run_analysis <- function(arguments, folder, request, server = NULL) {
  run_program(c(arguments, "--json", "--wrapper-dir", output_folder), folder, request, server)
  read_text(output_file(folder, "json"))
}

# The result of such a command, with its `text` and `warnings` in R's terms.
read_result <- function(json, folder, request) {
  result <- jsonlite::parse_json(json, simplifyVector = TRUE)
  result$warnings <- warnings_of(result$warnings, request)
  result$text <- text_in_r_terms(read_text(output_file(folder, "text")), request)
  result
}

run_program <- function(arguments, folder, request = list(), server = NULL) {
  process <- processx::process$new(
    find_program(), c(arguments, server_flags(server)),
    wd = folder, stdout = output_file(folder, "json"), stderr = "|", encoding = "UTF-8"
  )
  progress <- new_progress()
  said <- character()
  on.exit(suspendInterrupts({
    said <- c(said, stop_process(process))
    progress$close()
    delete_unfinished_run(said, folder, server)
  }))

  while (process$is_incomplete_error()) {
    process$poll_io(200)
    lines <- process$read_error_lines()
    is_progress <- grepl("^progress -?[0-9]+ ", lines)
    is_log <- startsWith(lines, "time=")
    lapply(lines[is_progress], progress$show)
    lapply(lines[is_log], pass_on_log, progress)
    said <- c(said, lines[!is_progress & !is_log])
  }
  process$wait()
  if (process$get_exit_status() != 0) {
    stop(program_error(said, process$get_exit_status(), request))
  }
}

# bdf has this long to cancel a run on a server, and to close its files.
stop_patience_ms <- 5000

# Stops a process that is still running, and returns its last words.
stop_process <- function(process) {
  if (!process$is_alive()) {
    return(character())
  }
  process$interrupt()
  process$wait(stop_patience_ms)
  said <- process$read_error_lines()
  process$kill()
  said
}

# A log line tells of something that is no error, such as why a run waits.
pass_on_log <- function(line, progress) {
  progress$close()
  text <- in_r_terms(sub("^time=\\S+ level=\\S+ msg=\"(.*?)\"", "\\1:", line, perl = TRUE), list())
  message(bdf_condition("message", "log", paste0(sub(":$", "", text), "\n")))
}

program_error <- function(said, status, request) {
  text <- sub("(?s)^.*?(?m:^bdf: )", "", paste(said, collapse = "\n"), perl = TRUE)
  if (startsWith(text, "unknown flag")) {
    return(bdf_condition("error", "no_program", sprintf("%s is older than this package; install a later release", find_program())))
  }
  if (text == "") {
    text <- sprintf("the bdf program ended with status %d and no message, as it does if it runs out of memory", status)
  }
  bdf_condition("error", if (status == 2 && !grepl("goroutine [0-9]+", text)) "bad_input" else "failure", in_r_terms(text, request))
}

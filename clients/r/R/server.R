bdf_server <- function(address, tls = NULL, insecure = FALSE) {
  if (!is_string(address) || address == "") {
    refuse("a server's address must be text, such as \"bdf.example.org:7000\"")
  }
  if (!is.null(tls) && !(is_string(tls) && dir.exists(tls))) {
    refuse("`tls` must be a folder that has tls.crt, tls.key and ca.crt")
  }
  structure(list(address = address, tls = if (!is.null(tls)) absolute(tls), insecure = isTRUE(insecure)), class = "bdf_server")
}

as_server <- function(server) if (is.null(server) || inherits(server, "bdf_server")) server else bdf_server(server)

server_flags <- function(server) {
  if (!is.null(server)) {
    c("--server", server$address, if (!is.null(server$tls)) c("--tls", server$tls), if (server$insecure) "--insecure")
  }
}

# A run that stopped part way has no fit by which to delete it, and holds patients' rows. bdf's last words name it.
delete_unfinished_run <- function(said, folder, server) {
  run <- regmatches(said, regexpr("(?<=bdf resume )\\S+(?= --server)", said, perl = TRUE))
  if (length(run) == 0) {
    return(invisible())
  }
  arguments <- c("runs", "delete", run[1], server_flags(server))
  outcome <- processx::run(find_program(), arguments, wd = folder, error_on_status = FALSE, timeout = 15)
  if (!identical(outcome$status, 0L)) {
    text <- sprintf("the unfinished run %s could not be deleted, and is still on %s", run[1], server$address)
    warning(bdf_condition("warning", "run_left", text))
  }
}

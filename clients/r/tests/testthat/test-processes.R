test_that("progress shows, the files are private, and an interrupt stops bdf and removes them", {
  skip_on_os("windows")
  session <- start_long_fit()
  on.exit(session$kill_tree())
  temporary <- sub("folder ", "", await_line(session, "^folder "))
  expect_match(await_line(session, "^ *([0-9]+% )?(Reading|Finding|Warming|Working)"), "[a-z]")

  folder <- dir(temporary, "^bdf", full.names = TRUE)
  expect_identical(format(file.mode(folder)), "700")
  expect_true(all(c("data", "cohort") %in% dir(folder)))
  program <- ps::ps_children(session$as_ps_handle())[[1]]

  session$interrupt()
  expect_identical(await_line(session, "^left"), "left []")
  expect_false(ps::ps_is_running(program))
})

test_that("a server gives the same draws, and keeps no run that was interrupted or deleted", {
  skip_on_os("windows")
  folder <- new_folder()
  command_line("certs", "tls", "--client", "cardiology", folder = folder)
  flags <- c("--listen", "127.0.0.1:0", "--store", "runs", "--tls", "tls/coordinator")
  coordinator <- processx::process$new(find_program(), c("coordinator", flags), wd = folder, stderr = "|")
  on.exit(coordinator$kill())
  line <- await_line(coordinator, "127.0.0.1:[1-9]")
  server <- bdf_server(regmatches(line, regexpr("127.0.0.1:[0-9]+", line)), tls = file.path(folder, "tls/clients/cardiology"))
  runs <- function() jsonlite::fromJSON(command_line("runs", "--json", server_flags(server)))

  fit <- bdf_fit(mediation, server = server)
  expect_identical(fit$draws, mediation_fit$draws)
  expect_identical(runs()$run, fit$run)
  expect_identical(bdf_effects(fit, "rNIE")$draws, bdf_effects(mediation_fit, "rNIE")$draws)
  expect_match(read_text(bdf_report(fit, tempfile(fileext = ".html"))), fit$run)
  bdf_delete(fit)
  expect_length(runs(), 0)
  expect_error(bdf_fit(mediation, server = server$address), class = "bdf_failure")

  session <- start_long_fit(server)
  on.exit(session$kill_tree(), add = TRUE)
  deadline <- Sys.time() + 120
  while (!identical(runs()$state, "running") && Sys.time() < deadline) {
    Sys.sleep(0.2)
  }
  expect_identical(runs()$state, "running")
  session$interrupt()
  expect_identical(await_line(session, "^left"), "left []")
  expect_length(runs(), 0)
  expect_identical(grep("shards|uploads", list.files(file.path(folder, "runs"), recursive = TRUE), value = TRUE), character())
})

options(bdf.progress = FALSE)

# Synthetic rows in which u confounds the mediator and the outcome.
simulated <- function(rows, seed) {
  set.seed(seed)
  z <- rbinom(rows, 1, 0.5)
  a <- rbinom(rows, 1, plogis(z - 0.5))
  u <- rbinom(rows, 1, plogis(z + a - 1))
  m <- rbinom(rows, 1, plogis(z + a + u - 1.5))
  y <- rbinom(rows, 1, plogis(z + a + m + u - 2))
  data.frame(z, a, u, m, y)
}

registry <- simulated(3000, 1)[c("z", "a", "m", "y")]
cohort <- simulated(800, 2)
models <- list(
  bdf_model(u ~ z + a, binomial, unmeasured = TRUE),
  bdf_model(m ~ z + a + u, binomial),
  bdf_model(y ~ z + a * m + u, binomial)
)
mediation <- bdf_analysis(registry, models, external = cohort, exposure = "a", mediator = "m", outcome = "y", effects = "rNDE")
mediation_fit <- bdf_fit(mediation)

quietly <- function(expression) suppressMessages(suppressWarnings(expression, "bdf_warning"), "bdf_message")

command_line <- function(..., folder = tempdir()) processx::run(find_program(), c(...), wd = folder)$stdout

new_folder <- function() {
  folder <- tempfile("test")
  dir.create(folder)
  folder
}

leftovers <- function() list.files(tempdir(), "^bdf")

# A prior has bdf's maximum likelihood fit, and so shows what bdf made of a table and a formula.
fitted_by_bdf <- function(data, formula, family = gaussian, ...) {
  prior <- quietly(bdf_prior(data, bdf_model(formula, family), ...))
  coefficients <- jsonlite::fromJSON(prior$json)$models$coefficients[[1]]
  coefficients <- coefficients[coefficients$term != "log_sigma", ]
  setNames(coefficients$estimate, coefficients$term)
}

expect_as_glm <- function(data, formula, family = gaussian, names = TRUE) {
  expected <- coef(glm(formula, family, data, control = list(epsilon = 1e-14, maxit = 100)))
  expect_equal(fitted_by_bdf(data, formula, family), expected, tolerance = 1e-6, ignore_attr = !names, label = deparse1(formula))
}

expect_refused <- function(expression, words) {
  error <- expect_error(expression, class = "bdf_bad_input")
  expect_match(conditionMessage(error), words, fixed = TRUE)
  invisible(error)
}

# Reads a process's standard error up to a line that matches, and returns that line.
await_line <- function(process, pattern) {
  deadline <- Sys.time() + 120
  seen <- character()
  while (!any(grepl(pattern, seen)) && process$is_incomplete_error() && Sys.time() < deadline) {
    process$poll_io(500)
    seen <- c(seen, process$read_error_lines())
  }
  if (!any(grepl(pattern, seen))) {
    stop("no line matches ", pattern, ":\n", paste(seen, collapse = "\n"))
  }
  grep(pattern, seen, value = TRUE)[1]
}

# Starts an R session whose fit would take hours. After an interrupt it lists what is left in its temporary folder.
start_long_fit <- function(server = NULL) {
  set.seed(3)
  registry$z <- rnorm(nrow(registry))
  input <- tempfile("input")
  saveRDS(list(mediation, data = registry, warmup = 1e6, draws = 1e6, server = server), input)
  script <- "message('folder ', tempdir())
    tryCatch(do.call(bdf::bdf_fit, readRDS(commandArgs(TRUE))), interrupt = function(i) message('left [', dir(tempdir()), ']'))"
  libraries <- c("current", R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), R_TESTS = "")
  processx::process$new(file.path(R.home("bin"), "Rscript"), c("-e", script, input), stderr = "|", env = libraries, cleanup_tree = TRUE)
}

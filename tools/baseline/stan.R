# Measures Stan's side of docs/performance.md. From the root of the repository:
#
#   Rscript tools/baseline/stan.R [CACHE]
#
# Compiling takes minutes, so the compiled programs are kept in the folder CACHE.

suppressPackageStartupMessages(library(rstan))

arguments <- commandArgs(trailingOnly = TRUE)
cache <- if (length(arguments) > 0) arguments[1] else tools::R_user_dir("bdf-baseline", "cache")

# The models of cmd/bdf/testdata/cases/*/analysis.yaml, without their terms in U.
# In both cases, the models of U and of the mediator have the same covariates.
cases <- list(
  paper = list(
    program = "binary", confounder = "u", mediator = "m", outcome = "y",
    covariates = ~ z1 + z2 + a,
    outcome_terms = ~ z1 + z2 + a * m,
    inflation = 1
  ),
  registry = list(
    program = "categorical", confounder = "poverty", mediator = "stage", outcome = "alive",
    covariates = ~ female + age + region + black,
    outcome_terms = ~ female + age + region + black * stage,
    inflation = 1000
  )
)

# The cache is keyed by the source's checksum, so an edited program is compiled again.
load_program <- function(name) {
  source_file <- file.path("tools", "baseline", paste0(name, ".stan"))
  saved <- file.path(cache, paste0(name, "-", tools::md5sum(source_file), ".rds"))
  if (file.exists(saved)) {
    return(readRDS(saved))
  }
  # Debian's BH package has no headers of its own, and relies on the system's Boost.
  bundled <- dir.exists(system.file("include", "boost", package = "BH"))
  program <- stan_model(source_file, boost_lib = if (bundled) NULL else "/usr/include")
  dir.create(cache, recursive = TRUE, showWarnings = FALSE)
  saveRDS(program, saved)
  program
}

# Reads a table as its distinct rows, with their counts in the column n.
read_patterns <- function(case_name, file) {
  rows <- read.csv(file.path("cmd", "bdf", "testdata", "cases", case_name, file), stringsAsFactors = TRUE)
  if ("n" %in% names(rows)) {
    return(rows)
  }
  aggregate(data.frame(n = rep(1, nrow(rows))), by = rows, FUN = sum)
}

# Fits one model to the external table by maximum likelihood. If the model has U as a
# predictor, its column comes last. is_bias marks the coefficients that involve U.
fit_external <- function(external, response, terms, confounder = NULL) {
  design <- model.matrix(terms, external)
  is_bias <- rep(is.null(confounder), ncol(design))
  if (!is.null(confounder)) {
    design <- cbind(design, external[[confounder]])
    is_bias <- c(is_bias, TRUE)
  }
  level <- factor(external[[response]])
  fit <- nnet::multinom(level ~ 0 + design, weights = external$n, Hess = TRUE, maxit = 1000, reltol = 1e-14, trace = FALSE)
  list(
    estimate = as.vector(t(coef(fit))),
    covariance = solve(fit$Hessian),
    is_bias = rep(is_bias, nlevels(level) - 1)
  )
}

# The normal prior that bdf builds. Inflation multiplies the standard errors of all but the bias parameters.
external_prior <- function(case, external) {
  fits <- list(
    fit_external(external, case$confounder, case$covariates),
    fit_external(external, case$mediator, case$covariates, case$confounder),
    fit_external(external, case$outcome, case$outcome_terms, case$confounder)
  )
  covariance <- as.matrix(Matrix::bdiag(lapply(fits, function(fit) fit$covariance)))
  widening <- ifelse(unlist(lapply(fits, function(fit) fit$is_bias)), 1, case$inflation)
  list(
    mean = unlist(lapply(fits, function(fit) fit$estimate)),
    precision = solve(covariance) / outer(widening, widening),
    uninflated_covariance = covariance
  )
}

# "Usual" Stan samples in coordinates that are centred and scaled by the external fits.
usual_data <- function(case_name, case) {
  main <- read_patterns(case_name, "main.csv")
  prior <- external_prior(case, read_patterns(case_name, "external.csv"))
  design <- model.matrix(case$covariates, main)
  design_y <- model.matrix(case$outcome_terms, main)
  level <- factor(main[[case$mediator]])
  list(
    patterns = nrow(main), count = main$n,
    width_u = ncol(design), design_u = design,
    width_m = ncol(design), design_m = design,
    width_y = ncol(design_y), design_y = design_y,
    contrasts = nlevels(level) - 1,
    mediator = model.matrix(~level)[, -1], # a vector, if there are two levels
    outcome = main[[case$outcome]],
    dimension = length(prior$mean), prior_mean = prior$mean, prior_precision = prior$precision,
    origin = prior$mean, axes = t(chol(prior$uninflated_covariance))
  )
}

# Returns a fit with no draws, which can evaluate the log density and its gradient.
density_of <- function(program, data) suppressMessages(sampling(program, data, chains = 0))

# "Tuned" Stan samples about the posterior's mode, whitened by the Hessian there. Finding them is not timed.
tuned_data <- function(program, data) {
  density <- density_of(program, data)
  optimum <- optim(
    rep(0, data$dimension),
    fn = function(z) -log_prob(density, z),
    gr = function(z) -grad_log_prob(density, z),
    method = "BFGS", hessian = TRUE, control = list(reltol = 1e-14, maxit = 3000)
  )
  data$origin <- as.vector(data$origin + data$axes %*% optimum$par)
  data$axes <- data$axes %*% solve(chol(optimum$hessian))
  data
}

# The least bulk ESS of any coefficient, over the time that Stan reports for warm-up and sampling.
ess_per_second <- function(program, data) {
  fit <- sampling(program, data, chains = 4, warmup = 1000, iter = 2000, seed = 1, cores = 1, refresh = 0)
  draws <- as.array(fit, pars = "theta") # iterations by chains by coefficients
  min(apply(draws, 3, posterior::ess_bulk)) / sum(get_elapsed_time(fit))
}

# The best of five gradients, on random rows with the shape of `bdf simulate --design wide`.
gradient_ns_per_row <- function(program, rows = 1e6) {
  set.seed(1)
  exposure <- rbinom(rows, 1, 0.5)
  mediator <- rbinom(rows, 1, 0.5)
  design <- cbind(1, matrix(rnorm(8 * rows), rows), exposure)
  design_y <- cbind(design, mediator, exposure * mediator)
  dimension <- 2 * ncol(design) + ncol(design_y) + 2
  density <- density_of(program, list(
    patterns = rows, count = rep(1, rows),
    width_u = ncol(design), design_u = design,
    width_m = ncol(design), design_m = design,
    width_y = ncol(design_y), design_y = design_y,
    mediator = mediator, outcome = rbinom(rows, 1, 0.5),
    dimension = dimension, prior_mean = rep(0, dimension), prior_precision = diag(dimension),
    origin = rep(0, dimension), axes = diag(dimension)
  ))
  z <- rnorm(dimension, sd = 0.2)
  seconds <- replicate(5, system.time(grad_log_prob(density, z))[["elapsed"]])
  1e9 * min(seconds) / rows
}

# Each is loaded once and kept: collecting one copy of a program unloads the library that all copies use.
programs <- list(binary = load_program("binary"), categorical = load_program("categorical"))

for (case_name in names(cases)) {
  case <- cases[[case_name]]
  program <- programs[[case$program]]
  data <- usual_data(case_name, case)
  usual <- ess_per_second(program, data)
  tuned <- ess_per_second(program, tuned_data(program, data))
  cat(sprintf("%s: %.0f ESS per CPU second as usually written, and %.0f tuned\n", case_name, usual, tuned))
}
cat(sprintf("wide: %.0f ns a row for one gradient\n", gradient_ns_per_row(programs$binary)))

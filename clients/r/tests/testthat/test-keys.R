schema <- jsonlite::parse_json(command_line("schema"))

test_that("every key of the analysis file is an argument, and no other", {
  arguments <- function(constructor) setdiff(names(formals(constructor)), "...")
  shorthand <- c("external", "borrow", "inflation", "firth")
  expect_setequal(setdiff(arguments(bdf_analysis), shorthand), names(schema$properties))
  expect_setequal(arguments(bdf_model), names(schema$definitions$model$properties))
  expect_setequal(arguments(bdf_source), names(schema$definitions$prior$properties))
  expect_setequal(arguments(bdf_effect), names(schema$definitions$effect$anyOf[[2]]$properties))
})

test_that("every family can be named", {
  for (name in unlist(schema$definitions$model$properties$family$anyOf[[1]]$enum)) {
    expect_identical(do.call(bdf_model, list(y ~ x, as.name(name)))$family, name)
  }
})

test_that("each kind of value is written as the analysis file has it", {
  folder <- new_folder()
  limit <- 0.25
  write_request(folder = folder, bdf_analysis(
    registry, bdf_model(y ~ a + z, piecewise, breaks = quantile(1:5, 1:2 / 4), varying = "a"),
    priors = list(list(validation = TRUE)), design = list(cluster = ~m), missing = list(z = list(99, "say \"no\"\\")),
    exposure = list(name = "a", treated = as.Date("2020-01-31"), control = 1e6), seed = 2^60,
    effects = list(
      bdf_effect("CDE", at = c(m = 0.1)),
      policy = bdf_effect("ACE", regime = list(a = list(probability = ~ limit * z)), versus = list())
    )
  ))
  expect_identical(readLines(file.path(folder, analysis_file)), c(
    r"(data: "registry")",
    r"(models:)",
    r"(  - {formula: "y ~ a + z", family: "piecewise", breaks: [2, 3], varying: "a"})",
    r"(priors:)",
    r"(  - {validation: TRUE})",
    r"(exposure: {name: "a", treated: "2020-01-31", control: 1000000})",
    r"(effects:)",
    r"(  - {type: "CDE", at: {m: 0.1}})",
    r"(  - {type: "ACE", regime: {a: {probability: "0.25 * z"}}, versus: {}, name: "policy"})",
    r"(design: {cluster: "m"})",
    r"(missing: {z: [99, "say \"no\"\\"]})",
    r"(seed: 1152921504606846976)"
  ))
})

test_that("the keys of a table apply to data frames", {
  counts <- aggregate(list(n = rep(1, nrow(registry))), registry, sum)
  counts <- rbind(counts, c(9, 0, 0, 0, 1))
  names(counts)[1] <- "Zone (1 = north)"
  counts$bmi <- 25.5
  fit <- quietly(bdf_fit(
    mediation, data = counts, weights = "n", columns = c(z = "Zone (1 = north)"), missing = list(z = 9, bmi = 999),
    external = NULL, priors = bdf_source(transform(cohort, died = y, y = NULL), columns = list(y = "died"))
  ))
  expect_identical(fit$draws, mediation_fit$draws)

  surveyed <- cbind(cohort, w = 1 + cohort$z, site = sprintf("site %d", seq_len(nrow(cohort)) %% 40))
  design <- list(weights = "w", cluster = ~site)
  check <- bdf_check(mediation, external = NULL, priors = bdf_source(surveyed, design = design), inference = "robust")
  expect_identical(check$tables$design$units, c(NA, 40L))
  expect_identical(jsonlite::fromJSON(bdf_prior(surveyed, models, design = design)$json)$models$design_df, rep(39L, 3))
})

test_that("a source inherits the main table's short names and missing codes, beside its own", {
  registry$zone <- factor(c("south", "north")[registry$z + 1], c("south", "north", "unknown"))
  cohort <- transform(cohort, zone = factor(c("south", "north")[z + 1]), z = NULL, died = y, y = NULL)
  cohort <- rbind(cohort, transform(cohort[1, ], zone = "unknown"), transform(cohort[1, ], u = 9))
  source <- bdf_source(cohort, columns = list(y = "died"), missing = list(u = 9))
  fit <- quietly(bdf_fit(
    mediation, data = registry, columns = list(z = "zone"), missing = list(z = "unknown"), external = NULL, priors = source
  ))
  expect_identical(unname(fit$draws), unname(mediation_fit$draws))
})

test_that("an argument that is not known is refused", {
  expect_refused(bdf_fit(mediation, seeds = 2), "did you mean `seed`")
  expect_refused(bdf_model(y ~ a, binomial, unmeas = TRUE), "there is no argument `unmeas`")
  expect_refused(bdf_fit(registry, models, cohort), "cohort needs a name")
  expect_refused(bdf_fit(mediation, external = NULL, borrow = "all"), "goes with `external`")
  expect_refused(bdf_fit(mediation, weights = registry$z), "the name of a column")
  expect_refused(bdf_effect("TE", where = age > 65), "where = ~ age >= 65")
})

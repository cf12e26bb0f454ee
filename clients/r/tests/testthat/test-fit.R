test_that("two data frames give the draws that the command line gives", {
  fit <- bdf_fit(registry, external = cohort, exposure = "a", mediator = "m", outcome = "y", effects = "rNDE",
                 models = list(bdf_model(u ~ z + a, binomial, unmeasured = TRUE),
                               bdf_model(m ~ z + a + u, binomial), bdf_model(y ~ z + a * m + u, binomial)))
  folder <- new_folder()
  write.csv(registry, file.path(folder, "registry.csv"), row.names = FALSE)
  write.csv(cohort, file.path(folder, "cohort.csv"), row.names = FALSE)
  writeLines(con = file.path(folder, "analysis.yaml"), "
data: registry.csv
models:
  - {formula: u ~ z + a, family: binomial, unmeasured: true}
  - {formula: m ~ z + a + u, family: binomial}
  - {formula: y ~ z + a * m + u, family: binomial}
priors: [{external: cohort.csv}]
exposure: a
mediator: m
outcome: y
effects: [rNDE]")
  command_line("fit", "analysis.yaml", "--run", "one", folder = folder)
  text <- read.csv(text = command_line("draws", "one", folder = folder), check.names = FALSE, colClasses = "character")
  exact <- lapply(text, function(column) jsonlite::fromJSON(sprintf("[%s]", toString(column))))

  draws <- posterior::as_draws_df(fit)
  expect_identical(as.list(as.data.frame(draws))[names(exact)], exact)
  expect_identical(posterior::as_draws(fit), draws)

  from_files <- bdf_fit(mediation, data = file.path(folder, "reg*.csv"), external = file.path(folder, "cohort.csv"))
  expect_identical(from_files$draws, fit$draws)
})

test_that("a path is relative to the working directory", {
  folder <- new_folder()
  write.csv(registry, file.path(folder, "my registry.csv"), row.names = FALSE)
  old <- setwd(folder)
  on.exit(setwd(old))
  expect_identical(bdf_fit(mediation, data = "my registry.csv")$draws, mediation_fit$draws)
  expect_identical(dir(folder), "my registry.csv")
  expect_refused(bdf_fit(mediation, data = "absent.csv"), "there is no file absent.csv")
})

test_that("the methods agree with the draws", {
  fit <- mediation_fit
  draws <- fit$draws[, "rNDE"]
  expect_equal(coef(fit), c(rNDE = mean(draws)))
  expect_equal(confint(fit), rbind(rNDE = c("2.5 %" = 0, "97.5 %" = 0) + quantile(draws, c(0.025, 0.975), names = FALSE)))
  expect_equal(confint(fit, "y[u]", 0.5)[1, ], quantile(fit$draws[, "y[u]"], c(0.25, 0.75)), ignore_attr = TRUE)
  expect_refused(confint(fit, "rNIE"), "did you mean `rNDE`")

  parameters <- as.data.frame(fit, what = "parameters")
  expect_equal(parameters$mean, unname(colMeans(fit$draws)[parameters$name]))
  effects <- as.data.frame(fit)
  expect_equal(effects$first - effects$second, effects$mean)
  expect_equal(generics::tidy(fit, conf.level = 0.9), data.frame(
    term = "rNDE", estimate = mean(draws), std.error = sd(draws),
    conf.low = quantile(draws, 0.05, names = FALSE), conf.high = quantile(draws, 0.95, names = FALSE), scale = "difference"
  ))
  expect_identical(generics::tidy(fit, "parameters")$term, parameters$name)
  expect_output(print(fit), "3,000 of registry.*800 of cohort")
  expect_output(print(summary(fit)), "rNDE.*y\\[a:m\\]")
})

test_that("a saved fit gives new effects, their draws and their report", {
  effects <- list("TE", ratio = bdf_effect("rNIE", scale = "ratio", where = ~ z == 1))
  path <- tempfile("saved")
  expect_lt(object.size(mediation_fit), 4e6)
  saveRDS(mediation_fit, path)
  revised <- bdf_effects(readRDS(path), effects)
  expect_identical(revised$draws, bdf_fit(mediation, effects = effects)$draws)

  report <- bdf_report(revised, tempfile(fileext = ".html"))
  expect_match(read_text(report), "z == 1", fixed = TRUE)
  expect_match(read_text(bdf_report(mediation_fit, report)), "rNDE", fixed = TRUE)
  expect_false(grepl(tempdir(), read_text(report), fixed = TRUE))
  expect_refused(bdf_report(revised, "registry.csv"), "must end in .html")
  expect_refused(bdf_effects(mediation_fit, "TE", draws = 10), "there is no argument `draws`")
  expect_length(leftovers(), 0)
})

test_that("a plot has each effect's name and scale", {
  fit <- bdf_effects(mediation_fit, list("rNDE", "PM", relative = bdf_effect("rNDE", scale = "ratio")))
  path <- tempfile("plot")
  pdf(path, compress = FALSE, useKerning = FALSE)
  margins <- par("mar")
  plot(fit)
  expect_identical(par("mar"), margins)
  dev.off()
  for (words in c("rNDE", "relative", "Difference", "Ratio", "Proportion mediated")) {
    expect_match(readLines(path, warn = FALSE), sprintf("(%s)", words), fixed = TRUE, all = FALSE, useBytes = TRUE)
  }
})

test_that("a prior gives the draws that its rows give", {
  path <- tempfile(fileext = ".json")
  prior <- bdf_prior(cohort, models, file = path)
  expect_output(print(prior), "from 800 rows")
  expect_identical(bdf_fit(mediation, external = NULL, priors = prior)$draws, mediation_fit$draws)
  expect_identical(
    bdf_fit(mediation, external = NULL, priors = bdf_source(file = path, borrow = "confounder"))$draws,
    bdf_fit(mediation, borrow = "confounder")$draws
  )
})

test_that("the check and a sweep take the same analysis", {
  check <- bdf_check(mediation)
  expect_identical(check$tables$rows, c(3000L, 800L))
  expect_output(print(check), "registry: a data frame")

  sweep <- quietly(bdf_sweep(mediation, draws = 200, parameters = list("y[u]" = c(0, 1 / 3, 2))))
  points <- as.data.frame(sweep)
  expect_identical(points[["y[u]"]], c(0, 1 / 3, 2))
  expect_gt(points$mean[3], points$mean[1])
  expect_output(print(sweep), "The prior of y[u]", fixed = TRUE)
  pdf(NULL)
  on.exit(dev.off())
  expect_identical(plot(sweep), sweep)
})

test_that("a store keeps the run for the command line, until it is deleted", {
  store <- file.path(new_folder(), "runs")
  fit <- bdf_fit(mediation, store = store)
  expect_null(fit$home$files)
  expect_match(command_line("runs", "--store", store), fit$run)
  expect_identical(bdf_effects(fit, "rNDE")$draws, fit$draws)
  expect_refused(bdf_effects(bdf_delete(fit), "TE"), "was deleted")
  expect_length(dir(store), 0)
})

test_that("a time to an event has survreg's hazard ratio, on a real trial", {
  colon <- subset(survival::colon, etype == 2 & rx != "Lev")
  fit <- quietly(bdf_fit(
    colon, bdf_model(survival::Surv(time, status) ~ rx + age + node4, weibull, name = "death"),
    exposure = "rx", outcome = "death", horizon = 5 * 365.25, effects = "TE", inference = "robust"
  ))
  reference <- survival::survreg(survival::Surv(time, status) ~ rx + age + node4, droplevels(colon))
  estimate <- subset(as.data.frame(fit, what = "parameters"), term == "rxLev+5FU")
  expect_lt(abs(estimate$mean + coef(reference)[["rxLev+5FU"]] / reference$scale), 4 * estimate$mcse)
})

test_that("a warning has bdf's code and the user's call, and its remedy works in R", {
  warning <- expect_warning(bdf_fit(mediation, mediator = NULL, effects = "TE"), class = "bdf_not_adjusted")
  expect_s3_class(warning, "bdf_warning")
  expect_identical(warning[c("code", "severity")], list(code = "not_adjusted", severity = "critical"))
  expect_identical(conditionCall(warning), quote(bdf_fit(mediation, mediator = NULL, effects = "TE")))
  remedy <- regmatches(warning$message, regexpr("(?<=`)bdf_model[^`]*", warning$message, perl = TRUE))
  expect_s3_class(eval(str2lang(remedy)), "bdf_model")
})

test_that("a fit's text and warnings name arguments, and not flags", {
  fit <- quietly(bdf_fit(mediation, draws = 20))
  expect_match(fit$warnings$message, "Run again with `draws = [0-9]+`")
  expect_false(grepl("--|inference:", fit$text))
})

test_that("an error names the argument or the data frame", {
  error <- expect_refused(bdf_fit(mediation, models = models[c(1, 3, 2)]), "`models[[2]]`: the model of y uses m, whose model comes later, in `models[[3]]`")
  expect_identical(error$code, "bad_input")
  expect_identical(conditionCall(error)[[1]], quote(bdf_fit))
  expect_refused(bdf_fit(mediation, effects = c("TE", "CDE")), "`effects[[2]]`: a CDE needs")
  expect_refused(bdf_fit(mediation, borrow = "some"), "`external`: `borrow` cannot be")
  expect_refused(bdf_fit(mediation, priors = bdf_source(cohort, borrow = "some")), "`priors[[1]]`: `borrow` cannot be")

  names(cohort)[1] <- "Z"
  expect_refused(bdf_fit(mediation, external = cohort), "cohort has no column `z`; did you mean `Z`?")
  expect_refused(bdf_fit(mediation, data = cohort), "cohort has no column `z`; did you mean `Z`?")
  registry$y[17] <- 2
  expect_refused(bdf_fit(mediation, data = registry), "registry, row 17")
  expect_length(leftovers(), 0)
})

test_that("examples of YAML and flags become R, and other text is left alone", {
  cases <- c(
    "add `design: {cluster: id}` and `inference: robust`" = "add `design = list(cluster = \"id\")` and `inference = \"robust\"`",
    "as in factors: {stage: [I, II]}" = "as in factors = list(stage = c(\"I\", \"II\"))",
    "`priors: [{validation: true}]` uses them" = "`priors = list(bdf_source(validation = TRUE))` uses them",
    "add `- {formula: \"a ~ ns(x, df = 3)\", family: binomial}`" = "add `bdf_model(a ~ ns(x, df = 3), family = \"binomial\")`",
    "Add `varying: [factor(site), a:b]`" = "Add `varying = c(\"factor(site)\", \"a:b\")`",
    "use scale: ratio or difference" = "use scale = \"ratio\" or difference",
    "use --method sim, or see `bdf sweep`" = "use `method = \"sim\"`, or see bdf_sweep()",
    "for missing values: 3 in `my: column`, in y[u]" = "for missing values: 3 in `my: column`, in y[u]"
  )
  for (text in names(cases)) {
    expect_identical(in_r_terms(text, list()), cases[[text]])
  }
})

test_that("the program is found by an option, and its absence is explained", {
  old <- options(bdf.path = find_program())
  path <- Sys.getenv("PATH")
  on.exit({
    options(old)
    Sys.setenv(PATH = path)
  })
  Sys.setenv(PATH = new_folder())
  expect_s3_class(bdf_check(mediation), "bdf_check")
  options(bdf.path = file.path(tempdir(), "absent"))
  expect_error(bdf_check(mediation), "options(bdf.path", fixed = TRUE, class = "bdf_no_program")
})

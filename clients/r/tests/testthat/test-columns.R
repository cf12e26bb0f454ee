set.seed(4)
rows <- 400
pick <- function(values) sample(values, rows, replace = TRUE)
people <- data.frame(y = rnorm(rows), x = rnorm(rows))

test_that("a factor keeps its order, though its levels look like numbers or are unused", {
  people$dose <- factor(pick(c(10, 2, 7)), c(10, 2, 7))
  people$stage <- factor(pick(c("low", "high")), c("none", "low", "mid", "high"))
  people$alive <- factor(pick(0:1), 1:0)
  expect_as_glm(people, y ~ dose + stage)
  expect_as_glm(people, alive ~ x, binomial)
  expect_message(bdf_prior(people, bdf_model(y ~ stage, gaussian)), "stage = none, mid", class = "bdf_level_unused")
})

test_that("an ordered factor is an ordinal response, and a term with treatment contrasts", {
  housing <- MASS::housing[rep(seq_len(nrow(MASS::housing)), MASS::housing$Freq), ]
  reference <- MASS::polr(Sat ~ Infl + Type, housing, control = list(reltol = 1e-14))
  expect_equal(fitted_by_bdf(housing, Sat ~ Infl + Type, "ordinal")[names(coef(reference))], coef(reference), tolerance = 1e-5)
  expect_named(fitted_by_bdf(housing, Freq ~ Sat), c("(Intercept)", "SatMedium", "SatHigh"))
})

test_that("levels are matched by name between tables", {
  registry$z <- factor(registry$z, 0:1, c("south", "north"))
  cohort$z <- factor(cohort$z, 1:0, c("north", "south"))
  expect_identical(unname(bdf_fit(mediation, data = registry, external = cohort)$draws), unname(mediation_fit$draws))
  cohort$z <- as.ordered(cohort$z)
  expect_refused(bdf_check(mediation, data = registry, external = cohort), "its levels differ between registry and cohort")
})

test_that("a level that only a prior has is kept", {
  cohort$z <- factor(replace(cohort$z, 1:200, 2))
  registry$z <- factor(registry$z, 0:2)
  prior <- bdf_prior(cohort, models)
  expect_warning(bdf_check(mediation, data = registry, external = NULL, priors = prior), class = "bdf_level_absent") |>
    quietly()
})

test_that("NA is no value, and text is text", {
  people$text <- pick(c("NA", "", NA, " b", "b", ".", "NaN"))
  people$code <- pick(c("01", "1", "2.0"))
  people$asked <- addNA(factor(pick(c("yes", "no", NA))))
  people$flag <- pick(c(TRUE, FALSE, NA))
  people$x[1:5] <- c(NA, NaN, NA, NA, NaN)
  expect_as_glm(people, y ~ text, names = FALSE)
  expect_as_glm(people, y ~ I(text == "") + I(text == "NA") + I(text == " b"), names = FALSE)
  expect_as_glm(people, y ~ asked, names = FALSE)
  expect_as_glm(people, y ~ code + flag * x)
  expect_as_glm(people, flag ~ x, binomial)

  model <- bdf_model(y ~ text, gaussian)
  expect_true("level_blank" %in% quietly(bdf_prior(people, model))$warnings$code)
  expect_equal(
    fitted_by_bdf(people, y ~ text, missing = list(text = c("", " b"))),
    coef(lm(y ~ text, people, !text %in% c("", " b")))
  )
})

test_that("the order of text is not guessed where it matters", {
  for (words in list(c("yes", "no"), c("1", "2"))) {
    people$event <- pick(words)
    expect_error(fitted_by_bdf(people, event ~ x, binomial), "level", class = "bdf_bad_input")
    expect_error(bdf_check(people, bdf_model(y ~ event, gaussian), exposure = "event", outcome = "y", effects = "TE"), "level")
  }
})

test_that("names and levels may be any text, in any locale", {
  # These are UTF-8 that is not marked, as from read.csv(), and Latin-1 that is.
  names <- c("\xc3\xa2ge (ans)", "\xc3\xa9t\xc3\xa9")
  latin1 <- iconv("\u00e7a", "UTF-8", "latin1")
  people[[names[1]]] <- people$x
  people[[names[2]]] <- factor(pick(1:3), labels = c(latin1, "it's, \"so\"", "\u4e2d"))
  formula <- eval(bquote(y ~ .(as.name(names[1])) + .(as.name(names[2]))))
  expected <- setNames(
    coef(lm(people$y ~ people$x + people[[4]])),
    c("(Intercept)", "`\u00e2ge (ans)`", "\u00e9t\u00e9it's, \"so\"", "\u00e9t\u00e9\u4e2d")
  )
  old <- Sys.getlocale("LC_CTYPE")
  on.exit(Sys.setlocale("LC_CTYPE", old))
  for (locale in c("C", "C.UTF-8")) {
    Sys.setlocale("LC_CTYPE", locale)
    expect_equal(fitted_by_bdf(people, formula), expected)
  }
})

test_that("every bit of a number arrives", {
  people$x <- 1 + pick(0:1) * .Machine$double.eps
  expect_as_glm(people, y ~ I(x > 1))
  threshold <- 1 + .Machine$double.eps
  expect_as_glm(people, y ~ I(x >= threshold), names = FALSE)
  people$x[7] <- Inf
  expect_refused(fitted_by_bdf(people, y ~ x), "the column x of data has Inf in row 7")
})

test_that("dates are days, and date-times are instants", {
  people$day <- as.Date("1955-06-01") + pick(0:9000)
  people$start <- as.POSIXct("2020-03-07 12:00", tz = "America/New_York") + pick(0:3e5) / 2
  people$end <- as.POSIXlt(people$start + pick(1:9000), tz = "Asia/Tokyo")
  cutoff <- as.POSIXct("2020-03-08 09:30", tz = "America/New_York")
  expect_as_glm(people, y ~ day + I(day >= "1970-01-01"))
  expect_as_glm(people, y ~ I(start > cutoff) + as.numeric(difftime(end, start, units = "mins")), names = FALSE)

  old <- Sys.getenv("TZ", "UTC")
  on.exit(Sys.setenv(TZ = old))
  Sys.setenv(TZ = "America/New_York")
  expect_as_glm(people, y ~ I(start > "2020-03-08"), names = FALSE)
  expect_refused(fitted_by_bdf(people, y ~ I(end - start)), "depends on the units or the zone")
  expect_refused(fitted_by_bdf(people, y ~ month(start)), "depends on the units or the zone")
})

test_that("haven's labels and codes for no value arrive", {
  labels <- c(never = 1, former = 2, current = 3, refused = 9)
  people$smoking <- haven::labelled_spss(pick(c(1:3, 9, 98)), labels, na_values = 9, na_range = c(90, 99))
  expect_warning(bdf_prior(people, bdf_model(y ~ smoking, gaussian)), "1 = never, 2 = former, 3 = current") |> quietly()
  levels <- c("current", "never", "former")
  smoking <- factor(haven::as_factor(people$smoking), levels)
  expect_equal(fitted_by_bdf(people, y ~ smoking, factors = list(smoking = levels)), coef(lm(people$y ~ smoking)))
})

test_that("haven reads what is written, over several blocks of rows", {
  table <- data.frame(x = c(rnorm(29999), NA), words = strrep(c("a", "\u00e9", "c"), 100), day = as.Date("2020-01-01") + 0:2)
  path <- tempfile(fileext = ".dta")
  write_dta(lapply(table, as_column, ""), path)
  expect_identical(as.data.frame(haven::zap_formats(haven::read_dta(path))), table)
})

test_that("a column that would lose its meaning is refused, if it is used", {
  people$notes <- as.list(seq_len(rows))
  people$group <- C(factor(pick(1:3)), contr.sum)
  people$scaled <- scale(people$x)
  expect_as_glm(people, y ~ scaled)
  expect_refused(fitted_by_bdf(people, y ~ notes), "is of class list")
  expect_refused(fitted_by_bdf(people, y ~ group), "has contrasts of its own")
  registry$z <- as.difftime(registry$z, units = "days")
  cohort$z <- as.difftime(cohort$z, units = "weeks")
  expect_refused(bdf_check(mediation, data = registry, external = cohort), "in days in one table and in weeks in another")
})

test_that("unused columns are not written, and a repeated identifier is still found", {
  registry$patient <- sprintf("secret-%d", rep(1:1000, 3))
  folder <- new_folder()
  write_request(analysis_of(mediation, data = registry), folder)
  expect_length(grepRaw("secret", readBin(file.path(folder, "registry"), "raw", 1e7)), 0)
  expect_warning(bdf_check(mediation, data = registry), "the column patient has 1000 values", class = "bdf_repeated_identifier")
})

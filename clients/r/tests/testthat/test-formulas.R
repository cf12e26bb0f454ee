set.seed(5)
people <- data.frame(y = rnorm(300), x = rnorm(300), n = rpois(300, 3), group = sample(letters[1:3], 300, replace = TRUE))
people$event <- rbinom(300, 1, 0.4)

test_that("constants are taken from a formula's environment, as glm takes them", {
  degree <- 3
  cutoff <- -1 / 3
  limits <- list(x = 0.2)
  knots <- quantile(people$x, 1:2 / 3)
  groups <- c("a", "c")
  n <- 100 # the column comes first
  expect_as_glm(people, y ~ poly(x, degree) + I(cutoff^n) + I(group %in% groups), names = FALSE)
  expect_as_glm(people, y ~ I(x > cutoff) + I(x > limits$x) + I((x - mean(people$x))^2) + I(n * pi), names = FALSE)
  expect_as_glm(people, y ~ splines::ns(x, knots = knots, Boundary.knots = c(-4, 4)), names = FALSE)
  expect_as_glm(people, y ~ cut(x, c(-Inf, 0:1, Inf)) + offset(log(n + 1)) - 1)

  made_elsewhere <- local({
    cutoff <- 1
    y ~ I(x > cutoff)
  })
  expect_named(fitted_by_bdf(people, made_elsewhere), c("(Intercept)", "I(x > 1)TRUE"))
})

test_that("a formula that bdf would read otherwise is refused", {
  outside <- rnorm(300)
  one <- 1
  expect_refused(fitted_by_bdf(people, y ~ outside), "outside is not a column")
  expect_refused(fitted_by_bdf(people, y ~ x - one), "one is not a column")
  expect_refused(fitted_by_bdf(people, y ~ I(x * outside)), "has 300 values")
  expect_refused(fitted_by_bdf(people, y ~ people$x), "people$x is not a column")
  expect_refused(fitted_by_bdf(people, y ~ .), "cannot have a dot")
  expect_refused(fitted_by_bdf(people, y ~ I(x - mean(x))), "the function mean is not supported")

  people$dose <- ordered(people$n %% 3, c(2, 0, 1))
  expect_refused(fitted_by_bdf(people, y ~ I(dose > "0")), "the positions of the levels of dose")
  expect_refused(fitted_by_bdf(people, y ~ ifelse(x > 0, dose, 0)), "the positions of the levels of dose")
  people$dose <- ordered(people$n %% 3)
  expect_as_glm(people, y ~ I(dose > "0"))

  log <- log10
  scale <- function(x) x / 10
  expect_refused(fitted_by_bdf(people, y ~ log(n + 1)), "log() is your own function")
  expect_refused(fitted_by_bdf(people, y ~ scale(x)), "scale() is your own function")
})

test_that("beside a file, a name is a column unless only a constant can stand there", {
  path <- tempfile(fileext = ".csv")
  write.csv(people, path)
  x <- 5
  degree <- 2
  expect_equal(unname(fitted_by_bdf(path, y ~ poly(x, degree))), unname(coef(lm(y ~ poly(x, degree), people))))
  expect_refused(fitted_by_bdf(path, y ~ I(x > degree)), "there is no column \"degree\"")
})

test_that("a family's link arrives", {
  people$cost <- exp(people$y)
  expect_as_glm(people, event ~ x, binomial("probit"))
  expect_as_glm(people, event ~ x, binomial(link = cloglog))
  expect_as_glm(people, n ~ x, "poisson")
  expect_equal(fitted_by_bdf(people, cost ~ x, Gamma("log"))[1:2], coef(glm(cost ~ x, Gamma("log"), people)), tolerance = 1e-4)
  expect_identical(bdf_model(y ~ x, binomial, link = "probit")$link, "probit")
})

test_that("a family or a link that bdf lacks is refused", {
  expect_refused(fitted_by_bdf(people, event ~ x, binomial("cauchit")), "no cauchit link")
  expect_refused(fitted_by_bdf(people, y ~ x, gaussian("log")), "no log link")
  expect_refused(fitted_by_bdf(people, n ~ x, quasipoisson), "use `family = \"poisson\"` with `inference = \"robust\"`")
  expect_refused(bdf_model(y ~ x, Gamma), "inverse link is not supported")
  expect_refused(bdf_model(y ~ x, MASS::negative.binomial(2)), "cannot fix it")
  expect_refused(bdf_model(y ~ x, binomial(), link = "probit"), "keep one")
  own <- make.link("probit")
  own$name <- "logit"
  expect_refused(bdf_model(y ~ x, binomial(own)), "is not one of R's own")
})

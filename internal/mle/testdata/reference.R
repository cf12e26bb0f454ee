# Writes reference.json: a synthetic table, and R's fit of each family and link to it.
# Run in this folder, with MASS, nnet and brglm2: Rscript reference.R
suppressMessages({library(MASS); library(nnet); library(brglm2)})
set.seed(1); n <- 150
d <- data.frame(x = round(rnorm(n, 50, 10)), f = factor(sample(c("p", "q", "r"), n, TRUE)), t = round(runif(n, 1, 3), 1), w = sample(1:3, n, TRUE))
eta <- (d$x - 50) / 20 + 0.5 * (d$f == "q")
d$binary <- rbinom(n, 1, plogis(eta))
d$level <- cut(eta + rlogis(n), c(-Inf, -1, 0.3, 1.2, Inf), c("I", "II", "III", "IV"))
d$real <- round(1000 + 300 * eta + rnorm(n, 0, 200))
d$count <- rnbinom(n, mu = d$t * exp(eta), size = 2)
d$positive <- round(rgamma(n, 3, 3 / exp(eta)), 3)
d$separated <- ifelse(d$f == "r", 0, d$binary)
d$sparse <- factor(ifelse(d$f == "r" & d$level == "II", "I", as.character(d$level)))
e <- d[rep(seq_len(n), d$w), ] # weights are counts
tight <- glm.control(1e-14, 200)

entry <- function(formula, family, link, mean, covariance, extra = NULL, variance = NULL, firth = FALSE) {
  if (!is.null(extra)) covariance <- as.matrix(Matrix::bdiag(covariance, variance))
  list(formula = formula, family = family, link = link, firth = firth, mean = unname(c(mean, extra)), covariance = unname(covariance))
}
fit_glm <- function(formula, family) glm(as.formula(formula), family, e, control = tight)
by_glm <- function(formula, name, family) with(list(m = fit_glm(formula, family)), entry(formula, name, family$link, coef(m), vcov(m)))
by_firth <- function(formula, name, family) {
  m <- glm(as.formula(formula), family, e, method = "brglmFit", type = "MPL_Jeffreys", epsilon = 1e-12, maxit = 2000)
  entry(formula, name, family$link, coef(m), vcov(m), firth = TRUE)
}
# polr's optimiser and Hessian are good to about four digits, and better on a scaled predictor.
by_polr <- function(formula, link, method) {
  m <- polr(as.formula(formula), e, method = method, Hess = TRUE, control = list(reltol = 1e-16, maxit = 2000))
  entry(formula, "ordinal", link, c(coef(m), m$zeta), vcov(m))
}
gaussian_fit <- lm(real ~ x + I(x^2) + f + offset(t), e)
gamma_fit <- fit_glm("positive ~ x + f", Gamma("log")); shape <- gamma.shape(gamma_fit, eps.max = 1e-12, it.lim = 100)
nb <- glm.nb(count ~ x + f + offset(log(t)), e, control = glm.control(1e-12, 200))
theta <- theta.ml(e$count, fitted(nb), limit = 100, eps = 1e-12) # glm.nb takes its SE a step early
multinomial <- multinom(level ~ I(x / 10) + f, e, Hess = TRUE, trace = FALSE, reltol = 1e-16, maxit = 2000)
reduced <- brmultinom(sparse ~ f, e, type = "AS_mean", epsilon = 1e-12, maxit = 2000)

fits <- list(
  by_glm("binary ~ x * f", "binomial", binomial()),
  by_glm("binary ~ x + f", "binomial", binomial("probit")),
  by_glm("binary ~ x + f + offset(log(t))", "binomial", binomial("cloglog")),
  by_glm("count ~ x + f + offset(log(t))", "poisson", poisson()),
  by_glm("count ~ I(x + 1950) + I((x + 1950)^2)", "poisson", poisson()),
  entry("real ~ x + I(x^2) + f + offset(t)", "gaussian", "identity", coef(gaussian_fit), vcov(gaussian_fit), log(sigma(gaussian_fit)), 1 / (2 * gaussian_fit$df.residual)),
  entry("positive ~ x + f", "gamma", "log", coef(gamma_fit), vcov(gamma_fit), log(shape$alpha), (shape$SE / shape$alpha)^2),
  entry("count ~ x + f + offset(log(t))", "negative_binomial", "log", coef(nb), vcov(nb), log(c(theta)), (attr(theta, "SE") / c(theta))^2),
  entry("level ~ I(x / 10) + f", "categorical", "logit", as.vector(t(coef(multinomial))), vcov(multinomial)),
  by_polr("level ~ I(x / 50) + f", "logit", "logistic"),
  by_polr("level ~ I(x / 50) + f + offset(log(t))", "probit", "probit"),
  by_firth("separated ~ x + f", "binomial", binomial()),
  by_firth("separated ~ x + f", "binomial", binomial("probit")),
  by_firth("separated ~ x + f", "poisson", poisson()),
  entry("sparse ~ f", "categorical", "logit", as.vector(t(coef(reduced))), NULL, firth = TRUE)
)
stored <- lapply(d, function(column) if (is.factor(column)) as.integer(column) - 1 else column)
jsonlite::write_json(list(table = stored, fits = fits), "reference.json", auto_unbox = TRUE, digits = NA, null = "null")

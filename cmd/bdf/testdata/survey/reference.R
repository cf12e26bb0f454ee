# Writes survey.csv, a synthetic survey that fits none of its models, and reference.json,
# R's estimates and sandwich covariances for it. Run in this folder: Rscript reference.R
suppressMessages({library(survey); library(MASS); library(nnet); library(numDeriv)})
set.seed(1); n <- 600
d <- data.frame(stratum = sample(c("north", "south", "east", "west", "hills"), n, TRUE), psu = sample(8, n, TRUE), x = round(rnorm(n), 2))
shared <- rnorm(40, 0, 0.5)[as.integer(interaction(d$stratum, d$psu))]
d$a <- rbinom(n, 1, plogis(d$x + shared))
eta <- 0.5 * d$x + 0.4 * d$a + 0.3 * d$x^2 + shared
d$w <- round(1000 * exp(0.3 * eta + rnorm(n, 0, 0.4)), 1)
d$binary <- rbinom(n, 1, plogis(eta))
d$count <- rnbinom(n, mu = exp(eta / 2), size = 1.5)
d$positive <- round(exp(eta / 2 + rnorm(n, 0, 0.6)), 3)
d$real <- round(eta + 2 * d$a * d$x + (1 + d$a) * rexp(n), 2)
d$level <- cut(eta + rlogis(n), c(-Inf, 0, 1.2, Inf), c("I", "II", "III"))
d$x[d$stratum == "east" & d$psu == 3 | runif(n) < 0.03] <- NA # a whole cluster is left out, and it still counts
write.csv(d, "survey.csv", row.names = FALSE, quote = FALSE)

kept <- !is.na(d$x)
designs <- list(
  "{weights: w}" = svydesign(~1, weights = ~w, data = d),
  "{weights: w, strata: stratum}" = svydesign(~1, strata = ~stratum, weights = ~w, data = d),
  "{cluster: psu}" = svydesign(~psu, weights = rep(1, n), data = d),
  "{weights: w, strata: stratum, cluster: psu}" = svydesign(~psu, strata = ~stratum, weights = ~w, data = d, nest = TRUE)
)
glms <- list(
  list("binary ~ x + a", "binomial", "logit", quasibinomial()), list("binary ~ x + a", "binomial", "probit", quasibinomial("probit")),
  list("binary ~ x + a", "binomial", "cloglog", quasibinomial("cloglog")), list("count ~ x + a", "poisson", "log", quasipoisson()),
  list("positive ~ x + a", "gamma", "log", Gamma("log")), list("real ~ x * a", "gaussian", "identity", gaussian())
)
tight <- glm.control(1e-14, 200)
entry <- function(design, formula, family, link, mean, covariance) {
  list(design = design, formula = formula, family = family, link = link, mean = unname(mean), covariance = unname(as.matrix(covariance)))
}

# svyglm has neither of these families, so their scores and Hessians are differenced.
X <- cbind(1, d$x, d$a)[kept, ]
k <- as.integer(d$level)[kept]
densities <- list(
  categorical = function(p) { eta <- cbind(0, X %*% matrix(p, 3)); eta[cbind(seq_along(k), k)] - log(rowSums(exp(eta))) },
  ordinal = function(p) { cuts <- c(-Inf, p[3:4], Inf); eta <- drop(X[, -1] %*% p[1:2]); log(plogis(cuts[k + 1] - eta) - plogis(cuts[k] - eta)) }
)
starts <- list(categorical = rep(0, 6), ordinal = c(0, 0, 0, 1))
by_differences <- function(name, family) {
  design <- designs[[name]]
  w <- weights(design)[kept]
  total <- function(p) sum(w * densities[[family]](p))
  p <- starts[[family]]
  for (step in 1:10) p <- p - solve(hessian(total, p), grad(total, p))
  influence <- matrix(0, n, length(p))
  influence[kept, ] <- jacobian(densities[[family]], p) %*% solve(hessian(total, p))
  entry(name, "level ~ x + a", family, "logit", p, vcov(svytotal(influence, design)))
}

fits <- list()
for (g in glms) {
  m <- glm(as.formula(g[[1]]), g[[4]], d, control = tight)
  fits <- c(fits, list(entry("", g[[1]], g[[2]], g[[3]], coef(m), sandwich::sandwich(m))))
  for (name in names(designs)) {
    m <- svyglm(as.formula(g[[1]]), designs[[name]], family = g[[4]], control = tight)
    fits <- c(fits, list(entry(name, g[[1]], g[[2]], g[[3]], coef(m), vcov(m))))
  }
}
m <- glm.nb(count ~ x + a, d, control = glm.control(1e-12, 200))
fits <- c(fits, list(entry("", "count ~ x + a", "negative_binomial", "log", coef(m), sandwich::sandwich(m))))
for (name in names(designs)) for (family in names(densities)) fits <- c(fits, list(by_differences(name, family)))

# The effect of a on real is b[a] + b[x:a] * mean(x), and both the coefficients and the mean have errors.
effects <- lapply(designs, function(design) {
  m <- svyglm(real ~ x * a, design)
  x <- svymean(~x, design, na.rm = TRUE)
  slope <- c(0, 0, 1, coef(x))
  list(mean = sum(slope * coef(m)), sd = sqrt(drop(slope %*% vcov(m) %*% slope + coef(m)[4]^2 * vcov(x))))
})
jsonlite::write_json(list(fits = fits, effects = effects), "reference.json", auto_unbox = TRUE, digits = 12)

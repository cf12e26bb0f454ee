# Writes cohort.csv, which is synthetic, and reference.json, with R's figures for it. Run it in this folder.
library(survival)
set.seed(12)

n <- 1200
d <- data.frame(x = round(rnorm(n), 1), a = rbinom(n, 1, 0.45), f = sample(c("p", "q", "r"), n, TRUE), size = sample(1:3, n, TRUE))
first <- (rexp(n) / exp(-7 + 0.4 * d$x - 0.5 * d$a + 0.3 * (d$f == "r")))^(1 / 1.15)
second <- (rexp(n) / exp(-4.8 - 3 * d$a))^(1 / (0.6 + 0.5 * d$a)) # its hazards are not proportional
end <- runif(n, 200, 1500)
d$days <- ceiling(pmin(first, second, end))
d$cause <- ifelse(end < pmin(first, second), 0, ifelse(first < second, 1, 2))
d$entry <- floor(d$days * runif(n) * rbinom(n, 1, 0.4))
d$age_in <- round(runif(n, 50, 80), 2)
d$age_out <- round(d$age_in + d$days / 100, 2)
write.csv(d, "cohort.csv", row.names = FALSE, quote = FALSE)

figures <- function(model, terms, mean, covariance) list(model = model, terms = terms, mean = unname(mean), covariance = unname(covariance))

# survreg has log T = b'x + scale·W, so that beta = -b/scale and log_shape = -log(scale).
by_survreg <- function(formula) {
  fit <- survreg(as.formula(formula), d, control = survreg.control(rel.tolerance = 1e-13))
  b <- coef(fit)
  slopes <- rbind(cbind(-diag(length(b)), b) / fit$scale, c(0 * b, -1))
  figures(sprintf("{formula: '%s', family: weibull}", formula), c(names(b), "log_shape"),
          c(-b / fit$scale, -log(fit$scale)), slopes %*% vcov(fit) %*% t(slopes))
}

# survreg has no delayed entry. Given the shape, the model is a Poisson glm, so the profile finds the maximum.
by_profile <- function(entry, exit) {
  from <- d[[entry]]
  to <- d[[exit]]
  y <- d$cause == 1
  given <- function(s) glm(y ~ x + a, poisson, d, offset = log(to^exp(s) - from^exp(s)), control = list(epsilon = 1e-14, maxit = 99))
  loglik <- function(beta, s) {
    eta <- drop(cbind(1, d$x, d$a) %*% beta)
    sum(y * (eta + s + (exp(s) - 1) * log(to)) - exp(eta) * (to^exp(s) - from^exp(s)))
  }
  s <- optimize(function(s) loglik(coef(given(s)), s), c(-2, 3), maximum = TRUE, tol = 1e-10)$maximum
  figures(sprintf("{formula: 'Surv(%s, %s, cause == 1) ~ x + a', family: weibull}", entry, exit),
          c("(Intercept)", "x", "a", "log_shape"), c(coef(given(s)), s), NULL)
}

by_poisson <- function(response, terms, split_terms, keys = "") {
  breaks <- c(100, 300, 600)
  long <- survSplit(as.formula(paste(response, "~ .")), d, cut = breaks, episode = "interval", start = "from", end = "to", event = "event")
  long$during <- factor(long$interval, labels = c("0-100", "100-300", "300-600", "600+"))
  fit <- glm(as.formula(paste("event ~ 0 + during +", split_terms, "+ offset(log(to - from))")), poisson, long, control = list(epsilon = 1e-14, maxit = 99))
  names <- sub("^during([^:]*)$", "log_hazard:\\1", sub("^during([^:]*):(.*)$", "\\2:\\1", names(coef(fit))))
  figures(sprintf("{formula: '%s ~ %s', family: piecewise, breaks: [100, 300, 600]%s}", response, terms, keys), names, coef(fit), vcov(fit))
}

fits <- list(
  by_survreg("Surv(days, cause == 1) ~ x + a + f"),
  by_survreg("Surv(days / 365.25, cause == 2) ~ x * a"),
  by_survreg("Surv(age_out, cause > 0) ~ a"),
  by_profile("entry", "days"),
  by_profile("age_in", "age_out"),
  by_poisson("Surv(days, cause == 1)", "x + a + f", "x + a + f"),
  by_poisson("Surv(entry, days, cause == 1)", "x * a + offset(log(size))", "x * a + offset(log(size))"),
  by_poisson("Surv(entry, days, cause == 2)", "x + a + f", "x + during:a + during:I(f == 'q') + during:I(f == 'r')", ", varying: [a, f]")
)
fits[[8]]$terms <- sub('I\\(f == "(.)"\\)TRUE', "f\\1", fits[[8]]$terms)

cox <- lapply(list("Surv(days, cause == 1) ~ x + a + f", "Surv(entry, days, cause == 1) ~ x + a + f", "Surv(days, cause == 2) ~ x + a + f"), function(formula) {
  fit <- coxph(as.formula(formula), d)
  list(formula = formula, estimate = coef(fit)[["a"]], se = sqrt(vcov(fit)["a", "a"]), p = cox.zph(fit, "rank")$table["a", "p"])
})

# The Aalen–Johansen estimate of the first cause where a = 1.
incidence <- lapply(list("Surv(days, %s)", "Surv(entry, days, %s)"), function(response) {
  own <- subset(transform(d, id = seq_len(n)), a == 1)
  at <- summary(survfit(as.formula(paste(sprintf(response, "factor(cause)"), "~ 1")), own, id = id), times = seq(25, 1000, 25))
  list(response = response, risk = at$pstate[, 2], se = at$std.err[, 2])
})

jsonlite::write_json(list(fits = fits, cox = cox, incidence = incidence), "reference.json", digits = NA, auto_unbox = TRUE, null = "null")

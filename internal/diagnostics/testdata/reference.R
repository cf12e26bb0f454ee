# Writes reference.json: fixed draws, and what R's posterior package makes of them.
# Run in this folder: Rscript reference.R
library(posterior)
set.seed(1)
ar <- function(n, chains, phi) replicate(chains, as.numeric(arima.sim(list(ar = phi), n)))
cases <- list(
  independent = matrix(rnorm(4 * 200), ncol = 4),
  correlated = ar(300, 3, 0.8),
  antithetic = ar(200, 4, -0.6),
  odd_length = ar(151, 4, 0.3),
  one_chain = ar(400, 1, 0.5),
  shifted = ar(400, 2, 0.3) + rep(c(0, 1.5), each = 400),
  unequal_spread = matrix(rnorm(3 * 200), ncol = 3) * rep(c(1, 1, 4), each = 200),
  cauchy = matrix(rcauchy(4 * 150), ncol = 4),
  ties = matrix(rpois(4 * 150, 3), ncol = 4),
  short = matrix(rnorm(2 * 10), ncol = 2)
)
summarise <- function(x) {
  x <- round(x, 4)
  list(chains = ncol(x), draws = as.vector(x), mean = mean(x), sd = sd(x),
       lower = unname(quantile(x, 0.025)), upper = unname(quantile(x, 0.975)),
       mcse = mcse_mean(x), ess_bulk = ess_bulk(x), ess_tail = ess_tail(x), rhat = rhat(x))
}
jsonlite::write_json(lapply(cases, summarise), "reference.json", auto_unbox = TRUE, digits = NA)

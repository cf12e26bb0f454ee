# Writes reference.json: a small table, and R's model.matrix for each formula.
# Run in this folder: Rscript reference.R
set.seed(1); n <- 12
d <- data.frame(x = round(runif(n, 0.5, 3), 2), z = round(rnorm(n), 2), k = rep(c(2, 5, 10), 4),
                f = factor(sample(rep(c("lo", "mid", "hi"), 4)), c("lo", "mid", "hi")), g = factor(sample(rep(c("F", "M"), 6))),
                l = rep(c(TRUE, FALSE, FALSE), 4), `odd name` = round(rnorm(n), 2), y = 0, check.names = FALSE)
formulas <- c(
  "y ~ 1", "y ~ x + f", "y ~ g * f", "y ~ f:g", "y ~ x:f", "y ~ f + f:x", "y ~ x + x:f", "y ~ g + g:f", "y ~ f/g", "y ~ x * f * g",
  "y ~ (x + f + g)^2", "y ~ (x + z + f)^2 - x:z", "y ~ 0 + f + g", "y ~ x + g + f - 1", "y ~ 0 + x + x:f", "y ~ 0 + f:g", "y ~ 0 + g * f",
  "y ~ f:x + g", "y ~ x:z + x:f", "y ~ f:x + x + f", "y ~ factor(k) * x", "y ~ k + factor(f)", "y ~ l * x", "y ~ `odd name` * g",
  "y ~ I(x^2) + log(x) + sqrt(x):g + I(z^3) + I(x^-1) + I(x^0.5)", "y ~ exp(z) + abs(z) + log1p(x) + log2(x) + log10(x) + plogis(z)",
  "y ~ I(z > 0) * x + I(x >= 1.5 & z < 0 | !l)", "y ~ I(f == 'mid') + I(f != \"hi\"):x + I(k %in% c(2, 10))",
  "y ~ ifelse(z > 0, x, -1) + pmin(x, 2) + pmax(z, 0)", "y ~ I((x - 1) / 2 * z) + I(2^z) + I(l * x)"
)
matrices <- lapply(setNames(formulas, formulas), function(text) {
  m <- model.matrix(as.formula(text), d)
  list(names = I(colnames(m)), columns = t(unname(m)))
})
stored <- lapply(d, function(column) if (is.factor(column)) as.integer(column) - 1 else as.numeric(column))
jsonlite::write_json(list(table = stored, matrices = matrices), "reference.json", digits = NA)

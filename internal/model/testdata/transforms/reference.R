# Writes reference.json: a table with counts, and R's model.matrix for each formula.
# Terms learn from the table's rows, repeated by their counts. They are shown at its
# first rows, and where R can predict, at new rows that reach beyond the boundary knots.
# Run in this folder: Rscript reference.R
library(splines); suppressMessages(library(rms))
set.seed(1); n <- 48
table <- data.frame(x = c(40, 65, round(rlnorm(n - 2, 3.8, 0.4), 1)), z = round(rnorm(n), 2), k = rep(c(2, 5, 10), n / 3),
                    f = factor(sample(rep(c("lo", "mid", "hi"), n / 3)), c("lo", "mid", "hi")),
                    tied = sample(c(1:8, rep(4, 9)), n, TRUE), year = sample(1990:2020, n, TRUE), y = 0)
counts <- sample(1:4, n, TRUE)
beyond <- transform(table[1:3, ], x = c(3, 140, 900), z = c(-6, 0, 5), tied = c(-1, 4, 11), year = c(1950, 2021, 2100))
predicted <- c(
  "ns(x)", "ns(x, 2)", "ns(x, df = 4)", "ns(x, df = 6)", "ns(x, knots = c(60, 40))", "ns(log(x), 3)", "ns(tied, 6)",
  "ns(x, 3, Boundary.knots = c(30, 70))", "ns(x, knots = 50, Boundary.knots = c(70, 30))", "ns(log(x), knots = log(c(40, 60)))",
  "0 + ns(x, 2, intercept = TRUE)", "0 + ns(x, 3, intercept = TRUE)", "0 + ns(x, 4, intercept = T)", "0 + ns(x, 7, intercept = T)", "ns(year, 3)",
  "bs(x)", "bs(x, df = 5)", "bs(x, degree = 1, knots = seq(30, 60, by = 15))", "bs(z, 4, degree = 2)", "bs(x, degree = 1)", "bs(tied, 7)",
  "0 + bs(x, 6, intercept = TRUE, degree = 4)", "bs(x, df = 4, Boundary.knots = c(30, 70))", "bs(x, knots = c(50, 50, 50))",
  "rcs(x)", "rcs(x, 3)", "rcs(log(x), 4)", "rcs(year, 7)", "rcs(x, c(30, 45, 60, 80))", "rcs(z, parms = -1:1)",
  "poly(x, 1)", "poly(x, 2)", "poly(year, degree = 3)", "poly(log(x), 5)", "poly(z, 3, raw = TRUE)", "poly(x, 2, raw = T)", "poly(z, 2, raw = F)",
  "scale(x)", "scale(x, scale = FALSE)", "scale(x, center = FALSE)", "scale(x, center = 50)", "scale(x, center = 1, scale = 10)", "scale(z > 0)",
  "cut(x, c(-Inf, 40, 65, Inf))", "cut(x, c(0, 65, 40, Inf), right = FALSE)", "cut(x, c(0, 40, 65, 1000), labels = c('young', 'middle', 'old'))",
  "cut(x, breaks = c(0, seq(30, 70, 20), 1e4), labels = 1:4)", "cut(x, c(0, 40, 65, Inf), labels = FALSE)",
  "0 + cut(year, c(1900, 2001, 2002.5, 2200))", "0 + cut(x, c(0, 100/3, 12345), dig.lab = 5)",
  "relevel(f, ref = 'mid')", "relevel(f, 3)", "relevel(factor(k), ref = 2)", "relevel(as.factor(k), ref = '10')",
  "relevel(cut(x, c(0, 40, 65, Inf)), ref = '(40,65]')", "factor(k, levels = c(10, 2, 5))", "factor(k, labels = c('a', 'b', 'c'))",
  "factor(f, levels = c('hi', 'lo', 'mid'), labels = c('H', 'L', 'M'))",
  "ns(x, 2) * f", "poly(x, 2):scale(z)", "ns(x, 2):cut(z, c(-Inf, 0, Inf))", "rcs(x, 3) * relevel(f, 'hi')", "bs(z, 3):poly(x, 2, raw = TRUE)",
  "log(x, base = 2) + log(base = 10, x) + log(x, 3)", "ifelse(no = 1, z > 0, yes = x) + I(x = z^2)",
  "I(k %in% 1:5) + I(tied %in% c(-1:2, seq(5, 9, 2)))"
)
inside <- c(
  "ns(df = 2, x = x)", "cut(x, 4)", "0 + cut(z, 3, right = FALSE)", "cut(year, 5)", "0 + cut(k, c(2, 5, 10), include.lowest = TRUE)",
  "0 + cut(k, c(2, 5, 10), right = F, include.lowest = T)", "0 + cut(z, seq(-3, 3, length.out = 5))", "0 + cut(z/10, -3:3/10)",
  "scale(x) + I(scale(x)^2)", "ns(scale(x), 3)", "poly(scale(log(x)), 2)", "I(scale(x) > 0.5)", "cut(scale(x), c(-Inf, 0, Inf))"
)
rows <- table[rep(1:n, counts), ]
first <- cumsum(counts)[1:3]
describe <- function(terms, new) {
  frame <- model.frame(as.formula(paste("y ~", terms)), rows)
  m <- model.matrix(terms(frame), frame)[first, , drop = FALSE]
  if (new) m <- rbind(m, suppressWarnings(model.matrix(terms(frame), beyond)))
  m <- m[, colnames(m) != "(Intercept)", drop = FALSE]
  list(names = I(colnames(m)), columns = signif(t(unname(m)), 13))
}
stored <- function(d) lapply(d, function(column) if (is.factor(column)) as.integer(column) - 1 else as.numeric(column))
matrices <- c(sapply(predicted, describe, TRUE, simplify = FALSE), sapply(inside, describe, FALSE, simplify = FALSE))
jsonlite::write_json(list(table = stored(table), counts = counts, shown = stored(rbind(table[1:3, ], beyond)), matrices = matrices),
                     "reference.json", digits = NA)

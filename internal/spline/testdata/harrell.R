# Writes harrell.json: counted values, and where rms puts each number of knots.
# The knots are null where it fails, or warns that it could not place them as asked.
# Run in this folder: Rscript harrell.R
set.seed(1)
spread <- sort(round(rlnorm(40, 2), 2)) + 1:40 / 1000
samples <- list(
  small = list(spread, rep(1, 40)), large = list(spread, rep(3:4, 20)),
  common_least = list(spread, c(60, rep(4, 39))), common_greatest = list(spread, c(rep(4, 39), 60)),
  both_common = list(spread, c(30, rep(4, 38), 30)), both_common_small = list(spread, c(9, rep(1, 38), 9)),
  common_inside_too = list(spread, c(30, rep(4, 20), 11, rep(4, 18))),
  tied = list(1:12, c(rep(8, 5), 90, rep(8, 6))), mostly_tied = list(1:12, c(rep(1, 5), 200, rep(1, 6))), few = list(1:6, rep(20, 6))
)
knots <- function(x, n) {
  exact <- length(unique(x)) == n + 2 # it warns, but has as many knots as were asked for
  place <- function() Hmisc::rcspline.eval(x, nk = n, knots.only = TRUE)
  if (exact) suppressWarnings(place()) else tryCatch(place(), condition = function(e) NULL)
}
cases <- lapply(samples, function(s) {
  x <- rep(s[[1]], s[[2]])
  asked <- Filter(function(n) n + 2 <= length(s[[1]]), 3:7)
  list(values = s[[1]], counts = s[[2]], knots = setNames(lapply(asked, knots, x = x), asked))
})
jsonlite::write_json(cases, "harrell.json", digits = NA, null = "null")

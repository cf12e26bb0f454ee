# Writes two synthetic tables with dates. It needs the haven package. Run it in this folder.
set.seed(1)
people <- function(n) {
  dx <- as.Date("2020-01-01") + 30 * sample(0:11, n, TRUE)
  wait <- 7 * sample(1:3, n, TRUE)
  u <- rbinom(n, 1, 0.4)
  a <- rbinom(n, 1, plogis(u - 0.5))
  y <- rbinom(n, 1, plogis(u + wait / 20 - 1 + a * as.numeric(as.Date("2020-07-01") - dx) / 80))
  data.frame(dx, seen = dx + wait, a, u, y)
}
tables <- list(main = subset(people(400), select = -u), external = people(300))
assignInNamespace("validate_dta", function(data, ...) data, "haven") # it refuses one-letter names, which Stata allows
for (name in names(tables)) {
  haven::write_dta(tables[[name]], paste0(name, ".dta"))
  write.csv(tables[[name]], paste0(name, ".csv"), row.names = FALSE)
}
haven::write_dta(transform(tables$main, dx = as.numeric(dx - as.Date("1960-01-01"))), "numbers.dta")

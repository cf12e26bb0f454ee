# What haven_test.go asks of haven.
#   Rscript haven.R write FOLDER    writes files of many kinds there
#   Rscript haven.R read FOLDER FILE...    writes what haven reads of the nth file to FOLDER/n
#   Rscript haven.R large FOLDER    writes large files there, and prints the CPU seconds that haven takes to read each
library(haven)
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[2]

read_any <- function(path) {
  read <- if (grepl("sas7bdat$", path)) read_sas else read_sav
  read(path, .name_repair = "minimal")
}

# haven refuses a file that declares Windows-1252 and holds UTF-8 that cannot be read as that. bdf takes just those cells as UTF-8.
read_misdeclared <- function(path, refusal) {
  if (!grepl("invalid byte sequence", conditionMessage(refusal))) stop(refusal)
  d <- read_sas(path, encoding = "UTF-8")
  for (j in which(vapply(d, is.character, NA))) {
    declared <- iconv(d[[j]], "CP1252", "UTF-8")
    d[[j]] <- ifelse(is.na(declared), d[[j]], declared)
  }
  d
}

# Text is in hexadecimal, and a number in C's %a, so that nothing is lost.
spell <- function(x) {
  x <- as.vector(unclass(x))
  if (!is.character(x)) return(ifelse(is.na(x), "NaN", sprintf("%a", x)))
  vapply(enc2utf8(replace(x, is.na(x), "")), function(text) paste(charToRaw(text), collapse = ""), "")
}

# A column is three lines: its kind, name and cells; its labels' codes; and their text.
describe <- function(x, name) {
  kind <- if (is.character(x)) "text" else if (inherits(x, "Date")) "days" else if (inherits(x, "POSIXct")) "seconds" else "number"
  labels <- attr(x, "labels")
  lines <- list(c(kind, spell(name), spell(x)), c("codes", spell(labels)), c("labels", spell(names(labels))))
  vapply(lines, paste, "", collapse = " ")
}

write_all <- function(d, name) {
  path <- file.path(folder, name)
  write_sas(zap_labels(d), paste0(path, ".sas7bdat"))
  write_sav(d, paste0(path, "-plain.sav"), compress = "none")
  write_sav(d, paste0(path, ".sav"), compress = "byte")
  write_sav(d, paste0(path, ".zsav"), compress = "zsav")
}

varied <- function(n) {
  some <- function(x) sample(x, n, replace = TRUE)
  words <- function(width) some(c("", "a", strrep("\u00e9x", width %/% 3), strrep("w", width)))
  data.frame(
    normal = some(c(rnorm(50), NA, 1e300, -1e-300)), small = some(c(-101:153, NA)),
    a_rather_long_name_1 = some(c(TRUE, FALSE, NA)), a_rather_long_name_2 = factor(some(c("Z\u00fcrich", "\u6771\u4eac", NA))),
    day = as.Date("1900-01-01") + some(c(0:60000, NA)), moment = as.POSIXct("1950-01-01", tz = "UTC") + some(c(runif(50, 0, 3e9), NA)),
    clock = hms::hms(some(c(0:86399, NA))),
    coded = labelled_spss(some(c(1:3, 95:99, -1)), c(Yes = 1, No = 2, Refused = 99), na_values = -1, na_range = c(96, Inf)),
    letter = labelled_spss(some(c("M", "F", "X")), c(Male = "M", Female = "F"), na_values = "X"),
    digit = labelled(some(c("1", "2")), c(One = "1", Two = "2")),
    ward = labelled_spss(some(c("cardiology", "none", "lost")), c(Heart = "cardiology"), na_values = c("none", "lost")),
    w8 = words(8), w9 = words(9), w255 = words(255), w256 = words(256), w504 = words(504), w505 = words(505), w756 = words(756), w3000 = words(3000)
  )
}

registry <- function(n) {
  d <- data.frame(age = round(runif(n, 20, 90)), town = sample(c("Leeds", "St Ives", "York"), n, TRUE), day = as.Date("2020-01-01") + sample(999, n, TRUE))
  for (j in 1:12) d[[paste0("flag", j)]] <- rbinom(n, 1, 0.2)
  for (j in 1:5) d[[paste0("lab", j)]] <- rnorm(n)
  d
}

set.seed(1)
if (arguments[1] == "write") {
  write_all(varied(300), "varied")
  write_all(varied(5)[0, 1:3], "no-rows")
  write_all(as.data.frame(matrix(rnorm(9000), 3)), "wide")
  write_all(data.frame(x = rep(c(1, pi, exp(1), NA), 2e5)), "several-blocks")
  write_sas(data.frame(x = c(1, tagged_na("A"), tagged_na("Z"), NA)), file.path(folder, "tagged.sas7bdat"))
} else if (arguments[1] == "large") {
  write_all(registry(5e5), "registry")
  for (path in list.files(folder, full.names = TRUE)) cat(basename(path), sum(system.time(read_any(path))[1:2]), "\n")
} else {
  for (i in seq_along(arguments[-(1:2)])) {
    path <- arguments[2 + i]
    d <- tryCatch(read_any(path), error = function(e) read_misdeclared(path, e))
    writeLines(unlist(Map(describe, d, names(d))), file.path(folder, i))
  }
}

# Small helpers, and the spelling of values for bdf.

`%||%` <- function(x, otherwise) if (is.null(x)) otherwise else x

is_string <- function(x) is.character(x) && length(x) == 1 && !is.na(x)

without_nulls <- function(x) x[!vapply(x, is.null, logical(1))]

clip <- function(text) if (nchar(text) > 80) paste0(substr(text, 1, 80), "...") else text

# Words the remedy for a name that is not among the known ones.
choices <- function(name, known) {
  distances <- utils::adist(name, known, ignore.case = TRUE)
  listed <- toString(known, width = 400)
  if (any(distances <= 2 & distances < nchar(name))) {
    return(sprintf("did you mean `%s`? The choices are %s", known[which.min(distances)], listed))
  }
  paste("the choices are", listed)
}

# Replaces each match of a pattern by what a function makes of it.
replace_matches <- function(text, pattern, replace) {
  found <- gregexpr(pattern, text, perl = TRUE)
  regmatches(text, found) <- lapply(regmatches(text, found), function(matches) vapply(matches, replace, ""))
  text
}

# In the C locale, enc2utf8() alone would turn UTF-8 that is not marked into <c3><a9>.
as_utf8 <- function(text) {
  text <- as.character(text)
  unmarked <- Encoding(text) == "unknown" & validUTF8(text)
  if (any(unmarked) && !l10n_info()[["Latin-1"]]) {
    Encoding(text)[unmarked] <- "UTF-8"
  }
  enc2utf8(text)
}

read_text <- function(path) as_utf8(rawToChar(readBin(path, "raw", file.size(path))))

write_text <- function(text, path) writeBin(charToRaw(paste0(as_utf8(text), collapse = "")), path)

# Text that gives back the same double. jsonlite reads it, since R's own reader can be a bit out.
spell_number <- function(x) {
  x <- as.double(x)
  if (is.infinite(x)) {
    return(as.character(x))
  }
  if (x == round(x) && abs(x) < 2^64) {
    return(sprintf("%.0f", x))
  }
  Find(function(text) jsonlite::parse_json(text) == x, sprintf("%.*g", 15:17, x))
}

# bdf trims text and takes an empty cell for no value, so such levels are put in angle brackets.
spell_level <- function(text) {
  text <- as_utf8(text)
  padded <- grepl("^[\\s\\p{Z}]|[\\s\\p{Z}]$", text, perl = TRUE)
  text[padded] <- paste0("<", text[padded], ">")
  text[which(text == "")] <- "<blank>"
  text[is.na(text)] <- "<NA>"
  text
}

spell_values <- function(x) {
  if (inherits(x, "POSIXt")) {
    # %OS3 cuts the fraction, so half a millisecond rounds it.
    sub("[.]000$", "", format(as.POSIXct(x) + 0.0005, "%Y-%m-%d %H:%M:%OS3", tz = "UTC"))
  } else if (is.numeric(x)) {
    vapply(unclass(x), spell_number, "", USE.NAMES = FALSE)
  } else {
    as_utf8(x)
  }
}

# Whether spell_values() keeps all that x means.
is_spellable <- function(x) {
  is_plain <- is.null(oldClass(x)) && (is.numeric(x) || is.character(x) || is.logical(x))
  (is_plain || inherits(x, c("factor", "Date", "POSIXt"))) && !anyNA(x)
}

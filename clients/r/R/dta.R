# Writes a table in Stata's format 118. Unlike CSV it keeps every bit of a number, and says which columns are text
# or dates, so bdf has nothing to guess. A column has `numbers`, with any `format` and `labels`, or `words` and `index`.

stata_missing <- 2^1023
stata_double <- 65526
stata_name_bytes <- 129
stata_longest_text <- 2045

write_dta <- function(columns, path) {
  rows <- length(columns[[1]]$numbers %||% columns[[1]]$index)
  columns <- Map(with_cells, columns, names(columns))
  row_bytes <- sum(vapply(columns, `[[`, 0, "width"))
  description <- dta_description(columns)
  labels <- tagged("value_labels", unlist(Map(dta_labels, columns, label_set_names(columns)), use.names = FALSE))
  header <- c(charToRaw("<stata_dta>"), tagged("header", c(
    tagged("release", charToRaw("118")), tagged("byteorder", charToRaw("LSF")),
    tagged("K", unsigned(length(columns), 2)), tagged("N", unsigned(rows, 8)),
    tagged("label", unsigned(0, 2)), tagged("timestamp", unsigned(0, 1))
  )))
  ending <- list(tagged("strls", raw()), labels, charToRaw("</stata_dta>"))

  # The map has the place of every section, and of the end.
  map_bytes <- length(tagged("map", raw(14 * 8)))
  data_bytes <- length(tagged("data", raw())) + rows * row_bytes
  places <- cumsum(c(0, length(header), map_bytes, lengths(description), data_bytes, lengths(ending)))

  out <- file(path, "wb")
  on.exit(close(out))
  writeBin(c(header, tagged("map", unsigned(places, 8)), unlist(description), charToRaw("<data>")), out)
  block_rows <- ceiling(2^22 / row_bytes)
  for (block in seq_len(ceiling(rows / block_rows))) {
    within <- seq((block - 1) * block_rows + 1, min(block * block_rows, rows))
    writeBin(as.vector(do.call(rbind, lapply(unname(columns), dta_cells, within))), out)
  }
  writeBin(c(charToRaw("</data>"), unlist(ending)), out)
}

# Adds a column's width. Text also gets the `cells` of its words side by side, and then an empty one for NA.
with_cells <- function(column, name) {
  if (nchar(name, "bytes") >= stata_name_bytes) {
    refuse("the name of the column %s has over %d bytes; shorten it", clip(name), stata_name_bytes - 1)
  }
  if (is.null(column$words)) {
    return(c(column, width = 8, type = stata_double))
  }
  width <- max(1, nchar(column$words, "bytes"))
  if (width > stata_longest_text) {
    refuse("the column %s has text of over %d bytes; shorten it", name, stata_longest_text)
  }
  c(column, list(width = width, type = width, cells = matrix(padded(c(column$words, ""), width), nrow = width)))
}

# The bytes of some rows' cells, side by side.
dta_cells <- function(column, rows) {
  if (is.null(column$words)) {
    numbers <- column$numbers[rows]
    numbers[is.na(numbers)] <- stata_missing
    return(matrix(writeBin(numbers, raw(), endian = "little"), nrow = 8))
  }
  index <- column$index[rows]
  index[is.na(index)] <- ncol(column$cells)
  column$cells[, index, drop = FALSE]
}

dta_description <- function(columns) {
  format_of <- function(column) column$format %||% if (is.null(column$words)) "%10.0g" else "%9s"
  list(
    tagged("variable_types", unsigned(vapply(columns, `[[`, 0, "type"), 2)),
    tagged("varnames", padded(names(columns), stata_name_bytes)),
    tagged("sortlist", raw(2 * (length(columns) + 1))),
    tagged("formats", padded(vapply(columns, format_of, ""), 57)),
    tagged("value_label_names", padded(label_set_names(columns), stata_name_bytes)),
    tagged("variable_labels", raw(321 * length(columns))),
    tagged("characteristics", raw())
  )
}

label_set_names <- function(columns) {
  is_labelled <- vapply(columns, function(column) length(column$labels) > 0, logical(1))
  ifelse(is_labelled, paste0("labels", seq_along(columns)), "")
}

dta_labels <- function(column, name) {
  if (name == "") {
    return(raw())
  }
  texts <- lapply(spell_level(names(column$labels)), function(text) c(charToRaw(text), raw(1)))
  starts <- cumsum(lengths(texts)) - lengths(texts)
  codes <- writeBin(as.integer(column$labels), raw(), endian = "little")
  set <- c(unsigned(c(length(texts), sum(lengths(texts)), starts), 4), codes, unlist(texts))
  tagged("lbl", c(unsigned(length(set), 4), padded(name, stata_name_bytes), raw(3), set))
}

tagged <- function(tag, content) c(charToRaw(sprintf("<%s>", tag)), content, charToRaw(sprintf("</%s>", tag)))

# Whole numbers as little-endian integers of some bytes.
unsigned <- function(numbers, bytes) as.raw(outer(256^(seq_len(bytes) - 1), numbers, function(unit, x) x %/% unit %% 256))

padded <- function(texts, width) {
  as.vector(vapply(texts, function(text) c(charToRaw(text), raw(width))[seq_len(width)], raw(width), USE.NAMES = FALSE))
}

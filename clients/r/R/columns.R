# A data frame's columns, as write_dta() takes them.

# Stata counts from 1960, and R from 1970.
days_from_1960 <- 3653

# The columns that the analysis reads, with what bdf's checks need of the others.
# `counted` says that each row counts people, and so may be a total of other rows.
columns_to_send <- function(table, headers, counted) {
  frame <- as.list(table$frame)
  names(frame) <- as_utf8(names(frame))
  is_read <- names(frame) %in% headers
  if (!any(is_read)) {
    refuse("%s has none of the columns that the analysis reads; its columns are %s",
           table$label, toString(names(frame), width = 400))
  }
  read <- Map(as_column, frame[is_read], sprintf("the column %s of %s", names(frame)[is_read], table$label))
  others <- without_nulls(lapply(frame[!is_read & nchar(names(frame), "bytes") < 100], as_unread_column, counted))
  # The brackets keep these from being taken for any column that the analysis names.
  names(others) <- sprintf("<<%s>>", names(others))
  c(read, others)
}

as_column <- function(x, place) {
  if (inherits(x, "POSIXlt")) {
    x <- as.POSIXct(x)
  }
  if (!is.atomic(x) || NCOL(x) != 1 || is.complex(x) || is.raw(x) || inherits(x, "integer64")) {
    refuse("%s is of class %s; make it numbers, text, a factor or dates", place, class(x)[1])
  }
  if (!is.null(attr(x, "contrasts"))) {
    refuse("%s has contrasts of its own, and bdf has only treatment contrasts; remove them, and use relevel()", place)
  }
  if (is.factor(x) || is.character(x) || is.logical(x)) {
    return(text_column(x))
  }
  numbers <- as.double(without_user_missing(x))
  beyond <- which(abs(numbers) >= stata_missing)
  if (length(beyond) > 0) {
    refuse("%s has %s in row %d; correct it, or make it NA", place, format(numbers[beyond[1]]), beyond[1])
  }
  if (inherits(x, "Date")) {
    list(numbers = numbers + days_from_1960, format = "%td")
  } else if (inherits(x, "POSIXct")) {
    list(numbers = round(1000 * (numbers + 86400 * days_from_1960)), format = "%tc")
  } else {
    list(numbers = numbers, labels = value_labels(x))
  }
}

# Text is held as its distinct `words`, and each row's `index` into them.
text_column <- function(x) {
  if (is.factor(x)) {
    return(list(words = spell_level(levels(x)), index = as.integer(x)))
  }
  values <- without_user_missing(x)
  words <- unique(values[!is.na(values)])
  list(words = spell_level(words), index = match(values, words))
}

# A plain vector, with NA for the codes that haven keeps from SPSS as meaning no value.
without_user_missing <- function(x) {
  values <- as.vector(unclass(x))
  values[values %in% attr(x, "na_values")] <- NA
  range <- attr(x, "na_range")
  if (!is.null(range)) {
    values[which(values >= range[1] & values <= range[2])] <- NA
  }
  values
}

# haven's labels, but for those of codes that Stata's format cannot label.
value_labels <- function(x) {
  labels <- attr(x, "labels", exact = TRUE)
  if (!is.numeric(labels) || is.null(names(labels))) {
    return(NULL)
  }
  labels[which(labels == round(labels) & abs(labels) < 2e9)]
}

# bdf looks in the other columns for people who have several rows, and for rows of totals.
# For the first it needs only which rows are alike, so no name or number of a patient is written.
as_unread_column <- function(x, counted) {
  is_text <- is.factor(x) || is.character(x)
  if (!is.null(dim(x)) || !is_text && !is.numeric(x)) {
    return(NULL)
  }
  if (is_text && counted) {
    return(text_column(strtrim(as_utf8(x), 100)))
  }
  values <- as.vector(unclass(x))
  distinct <- unique(values[!is.na(values)])
  could_identify <- length(distinct) >= 10 && anyDuplicated(values, incomparables = NA) > 0
  if (!could_identify || !is_text && any(distinct != round(distinct))) {
    return(NULL)
  }
  index <- match(values, distinct)
  if (is_text) list(words = paste0("v", seq_along(distinct)), index = index) else list(numbers = as.double(index))
}

# Gives bdf each factor's levels, as one list for all the tables.

# `tables` are the data frames, each with its `columns` and `missing`. A level that no row has is dropped, as by glm(),
# unless a prior has it, or a file may. Returns the `factors` key, and notes of what was done.
declare_factors <- function(spec, variables, tables, has_files) {
  factors <- as.list(spec$factors)
  notes <- no_warnings()
  for (name in variables) {
    columns <- without_nulls(lapply(tables, column_of, name))
    check_units(name, columns)
    texts <- Filter(function(column) is.factor(column$values) || is.character(column$values), columns)
    if (name %in% names(factors) || length(texts) == 0) {
      next
    }
    used <- unique(unlist(lapply(columns, used_levels)))
    levels <- levels_of(name, texts, spec)
    if (is.null(levels)) {
      next
    }
    unused <- if (!has_files) setdiff(levels, c(used, levels_in_priors(name, spec$priors)))
    if (length(unused) > 0) {
      notes <- add_warning(notes, "level_unused", "note", "No row has %s = %s, so that level was dropped.", name, toString(unused))
    }
    if ("<blank>" %in% used) {
      notes <- add_warning(notes, "level_blank", "caution", paste(
        "The text \"\" in %s was read as the level <blank>.",
        "If it means no value, make it NA, and otherwise list the levels under `factors`."
      ), name)
    }
    if (length(levels) > length(unused)) {
      factors[[name]] <- setdiff(levels, unused)
    }
  }
  list(factors = if (length(factors) > 0) factors, notes = notes)
}

# A variable's `values` in a table, and the levels there that mean no value.
column_of <- function(table, name) {
  at <- match(header_of(table, name), as_utf8(names(table$frame)))
  if (!is.na(at)) {
    list(values = table$frame[[at]], missing = spell_values(unlist(table$missing[[name]])), label = table$label)
  }
}

header_of <- function(table, name) as_utf8(table$columns[[name]] %||% name)

# Numbers count too, since they may stand for the levels of another table's factor.
used_levels <- function(column) {
  x <- column$values
  if (is.factor(x)) {
    return(setdiff(spell_level(levels(x)[tabulate(x, nlevels(x)) > 0]), column$missing))
  }
  values <- unique(without_user_missing(x))
  labels <- value_labels(x)
  setdiff(spell_level(c(values[!is.na(values)], names(labels)[labels %in% values])), column$missing)
}

# NULL leaves a column of words to bdf, which sorts them, warns of likely slips, and never guesses an event or a control.
levels_of <- function(name, columns, spec) {
  is_factor <- vapply(columns, function(column) is.factor(column$values), logical(1))
  words <- unique(unlist(lapply(columns[!is_factor], used_levels)))
  if (!any(is_factor) && are_plain_words(words)) {
    return(NULL)
  }
  if (!any(is_factor) && needs_order(name, spec)) {
    refuse("the order of the levels of %s matters, and it is text; make it a factor, with the reference first", name)
  }
  lists <- lapply(columns[is_factor], function(column) setdiff(spell_level(levels(column$values)), column$missing))
  is_ordered <- any(vapply(columns, function(column) is.ordered(column$values), logical(1)))
  if (!is_ordered && !"ordinal" %in% families_of(name, spec)) {
    return(unique(c(unlist(lists), in_glm_order(words))))
  }
  longest <- lists[[which.max(lengths(lists))]]
  is_in_order <- function(levels) identical(levels, intersect(longest, levels))
  if (!all(vapply(lists, is_in_order, logical(1))) || !all(words %in% longest)) {
    refuse("%s is ordered, and its levels differ between %s; give it the same levels in each, or list them under `factors`",
           name, paste(vapply(columns, `[[`, "", "label"), collapse = " and "))
  }
  longest
}

# The order of the text that the levels stand for.
in_glm_order <- function(levels) levels[order(sub("^<blank>$|^<(\\s.*|.*\\s)>$", "\\1", levels))]

# For a factor or text with levels that are numbers, whether those ascend in R's order. Otherwise NULL.
numbered_levels <- function(x) {
  levels <- if (is.factor(x)) levels(x) else if (is.character(x)) unique(without_user_missing(x))
  most_levels <- 1000 # bdf refuses a factor with more
  numbers <- grep("^[-+.0-9eE]*[0-9][.]?$", utils::head(levels, most_levels), value = TRUE, useBytes = TRUE)
  if (length(numbers) > 0) {
    !is.unsorted(suppressWarnings(as.double(if (is.factor(x)) numbers else sort(numbers))), na.rm = TRUE)
  }
}

# Whether none could be taken for a number, a date, a logical or a missing value.
are_plain_words <- function(words) {
  special <- c("na", "nan", "inf", "infinity", "true", "false", "blank(s)")
  all(grepl("^\\p{L}", words, perl = TRUE) & !grepl("[0-9]{4}|[0-9], ?[0-9]", words) & !tolower(words) %in% special)
}

needs_order <- function(name, spec) {
  exposure <- spec$exposure
  is_exposure <- if (is.list(exposure)) identical(exposure$name, name) && length(exposure) < 3 else name %in% exposure
  is_event <- function(model) endsWith(sub(" ~ .*", "", model$formula), sprintf(", %s)", spell_name(name)))
  is_exposure || any(c("binomial", "ordinal") %in% families_of(name, spec)) || any(vapply(spec$models, is_event, logical(1)))
}

# The families of the models whose response is just that variable.
families_of <- function(name, spec) {
  is_response <- function(model) startsWith(model$formula, paste(spell_name(name), "~"))
  vapply(Filter(is_response, spec$models), function(model) sub("[(].*", "", model$family), "")
}

levels_in_priors <- function(name, sources) {
  unlist(lapply(sources, function(source) {
    # bdf explains a file that cannot be read.
    prior <- tryCatch(
      jsonlite::parse_json(if (is.list(source$file)) source$file$json else read_text(source$file)),
      error = function(e) list(), warning = function(w) list()
    )
    lapply(prior$variables, function(variable) if (identical(variable$name, name)) variable$levels)
  }))
}

# Only the numbers of a difftime are sent.
check_units <- function(name, columns) {
  units <- unique(unlist(lapply(columns, function(column) if (inherits(column$values, "difftime")) units(column$values))))
  if (length(units) > 1) {
    refuse("%s is in %s in one table and in %s in another; give it the same units() in each", name, units[1], units[2])
  }
}

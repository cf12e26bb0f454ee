# Formulas as text for bdf, which knows nothing of R's variables. What R would find in a formula's
# environment is written out as a constant. What cannot be, or would mean something else to bdf, is refused.
#
# A scope has the names of the `columns`, whether those are `complete` (a file's are not known),
# the time `zones` of the columns of date-times, whether the levels ascend of each column whose levels
# are `numbered`, and the formula's `environment`.

term_operators <- c("+", "-", "*", "/", ":", "^", "(", "%in%")
comparisons <- c("==", "!=", "<", "<=", ">", ">=")
# These take a column, and then constants.
functions_with_settings <- c("ns", "bs", "rcs", "poly", "scale", "cut", "factor", "relevel")
# A constant made of these alone is left as it is written, so that coefficients have R's names.
constant_functions <- c("c", "seq", "log", ":", "+", "-", "*", "/", "^", "(")

formula_text <- function(formula, scope) {
  scope$environment <- environment(formula) %||% globalenv()
  if (length(formula) == 2) {
    return(spell_expression(resolve(formula[[2]], scope)))
  }
  spell_expression(call("~", resolve_term(formula[[2]], scope), resolve_terms(formula[[3]], scope)))
}

resolve_terms <- function(terms, scope) {
  if (is.numeric(terms)) {
    return(terms)
  }
  if (!called(terms) %in% term_operators) {
    return(resolve_term(terms, scope))
  }
  if (called(terms) == "^") {
    return(call("^", resolve_terms(terms[[2]], scope), resolve(terms[[3]], scope)))
  }
  as.call(c(terms[[1]], lapply(as.list(terms)[-1], resolve_terms, scope)))
}

resolve_term <- function(term, scope) {
  if (identical(term, quote(.))) {
    refuse("a formula cannot have a dot, since its terms are the causal graph; name them")
  }
  if (is_constant(term, scope, scope$complete) || called(term) %in% c("$", "[", "[[")) {
    refuse("%s is not a column, and a term must be made of columns; add it to the data, and use its name there",
           clip(deparse1(term)))
  }
  resolve(term, scope)
}

# `several` says that the expression stands where a vector may, and so where no column may.
resolve <- function(expression, scope, several = FALSE) {
  if (!is.language(expression)) {
    return(as_constant(expression, expression, several))
  }
  if (called(expression) != "~" && is_constant(expression, scope, scope$complete || several)) {
    return(resolve_constant(expression, scope, several))
  }
  if (is.name(expression)) {
    return(expression)
  }
  check_function(expression[[1]], scope)
  check_numbered_levels(expression, scope)
  expression <- settle_date_times(expression, scope)
  arguments <- as.list(expression)[-1]
  arguments[] <- Map(resolve, arguments, list(scope), takes_vectors(expression))
  as.call(c(expression[[1]], arguments))
}

resolve_constant <- function(expression, scope, several) {
  functions <- all.names(expression)
  if (length(free_names(expression)) == 0 && all(functions %in% constant_functions)) {
    lapply(lapply(functions, as.name), check_function, scope)
    return(expression)
  }
  value <- tryCatch(eval(expression, scope$environment), error = function(e) {
    refuse("cannot evaluate %s: %s", clip(deparse1(expression)), conditionMessage(e))
  })
  as_constant(value, expression, several)
}

as_constant <- function(value, expression, several) {
  if (!is_spellable(value) || length(value) == 0) {
    refuse("%s must be numbers, text or dates, with no NA", clip(deparse1(expression)))
  }
  if (length(value) > 1 && !several) {
    refuse("%s is not a column, and has %d values; add it to the data, and use its name there",
           clip(deparse1(expression)), length(value))
  }
  elements <- lapply(seq_along(value), function(i) {
    if (inherits(value, "Date")) {
      call("as.Date", spell_values(value[i]))
    } else if (is.numeric(value) || is.logical(value)) {
      value[[i]]
    } else {
      spell_values(value[i])
    }
  })
  if (length(elements) == 1) elements[[1]] else as.call(c(quote(c), elements))
}

# Whether R would take an expression wholly from the environment. Unless `sure`, any name may be a file's column.
is_constant <- function(expression, scope, sure) {
  is_variable <- function(name) {
    may_be_column <- !sure || as_utf8(name) %in% scope$columns
    !may_be_column && exists(name, scope$environment) && !is.function(get(name, scope$environment))
  }
  all(vapply(free_names(expression), is_variable, logical(1)))
}

# Like all.vars(), but limits$age does not read a variable age.
free_names <- function(expression) {
  if (is.name(expression)) {
    return(setdiff(as.character(expression), ""))
  }
  if (!is.call(expression) || called(expression) %in% c("::", "function")) {
    return(character())
  }
  arguments <- if (called(expression) %in% c("$", "@")) list(expression[[2]]) else as.list(expression)[-1]
  as.character(unlist(lapply(arguments, free_names)))
}

# The name of a call's function without any package's, or "" for anything else.
called <- function(expression) {
  if (!is.call(expression)) {
    return("")
  }
  head <- expression[[1]]
  if (called(head) == "::") {
    head <- head[[3]]
  }
  if (is.name(head)) as.character(head) else ""
}

# Which of a call's arguments may be vectors of constants.
takes_vectors <- function(call) {
  position <- seq_len(length(call) - 1)
  labels <- names(call)[-1] %||% character(length(position))
  column <- c(which(labels == "x"), which(labels == ""), 0)[1]
  if (called(call) %in% functions_with_settings) position != column else called(call) == "%in%" & position == 2
}

# bdf computes a package's function of that name, so the user's own must not stand in its place.
check_function <- function(head, scope) {
  name <- if (is.name(head)) as.character(head) else ""
  found <- if (nzchar(name)) get0(name, scope$environment, mode = "function")
  if (is.null(found) || isS4(found)) {
    return(invisible())
  }
  home <- environment(found) %||% .BaseNamespaceEnv
  if (!isNamespace(home) || !identical(found, get0(name, home, inherits = FALSE))) {
    refuse("%s() is your own function, which bdf cannot run; write out what it does, or if you mean R's, remove yours",
           name)
  }
}

# The names that are a call's own arguments.
named_in <- function(arguments) as_utf8(unlist(lapply(Filter(is.name, arguments), as.character)))

# bdf takes a level that is a number for that number, where R takes its position.
check_numbered_levels <- function(call, scope) {
  arguments <- as.list(call)[-1]
  suspects <- if (called(call) %in% c("<", "<=", ">", ">=", "between", "pmin", "pmax")) {
    intersect(named_in(arguments), names(Filter(isFALSE, scope$numbered)))
  } else if (called(call) == "ifelse") {
    intersect(named_in(arguments), names(scope$numbered))
  }
  if (length(suspects) > 0) {
    refuse("in %s, R would use the positions of the levels of %s, and bdf their numbers; use %%in%%, or make it numeric",
           clip(deparse1(call)), suspects[1])
  }
}

# bdf holds a date-time in days and in UTC, and R in seconds and in a zone. This lets through only what both read alike.
settle_date_times <- function(call, scope) {
  arguments <- as.list(call)[-1]
  columns <- intersect(named_in(arguments), names(scope$zones))
  if (length(columns) == 0) {
    return(call)
  }
  takes_day <- called(call) %in% c("year", "month", "as.Date") && all(scope$zones[columns] %in% c("UTC", "GMT"))
  has_units <- called(call) == "difftime" && "units" %in% names(arguments)
  if (!takes_day && !has_units && !called(call) %in% comparisons) {
    refuse(paste("%s depends on the units or the zone of the date-time %s;",
                 "write difftime(b, a, units = \"days\"), or make a column of it"), clip(deparse1(call)), columns[1])
  }
  labels <- names(arguments) %||% character(length(arguments))
  for (i in which(labels != "units" & vapply(arguments, is_constant, logical(1), scope, sure = TRUE))) {
    call[[i + 1]] <- bquote(base::as.POSIXct(.(arguments[[i]])))
  }
  call
}

# deparse() knows where parentheses go, but rounds numbers and escapes text. So it is given numbered slots for those.
spell_expression <- function(expression) {
  spellings <- character()
  with_slots <- function(part) {
    if (is.call(part)) {
      return(as.call(c(part[[1]], lapply(as.list(part)[-1], with_slots))))
    }
    if (is.numeric(part) && part < 0) {
      return(call("-", with_slots(-part)))
    }
    spellings <<- c(spellings, spell_leaf(part))
    as.name(paste0(".slot", length(spellings)))
  }
  text <- gsub(" +", " ", deparse1(with_slots(expression)))
  replace_matches(text, "[.]slot[0-9]+", function(slot) spellings[as.integer(substring(slot, 6))])
}

name_pattern <- "(?:\\p{L}|[.](?![0-9]))[\\p{L}\\p{N}._]*"

spell_name <- function(name) {
  is_bare <- grepl(paste0("^", name_pattern, "$"), name, perl = TRUE) && !name %in% c("TRUE", "FALSE")
  if (is_bare) name else enclose(name, "`")
}

spell_leaf <- function(leaf) {
  if (is.name(leaf)) {
    return(spell_name(as_utf8(leaf)))
  }
  if (is.character(leaf)) enclose(spell_level(leaf), c("\"", "'")) else spell_values(leaf)
}

# bdf's quotes have no escapes.
enclose <- function(text, quotes) {
  quote <- Find(function(quote) !grepl(quote, text, fixed = TRUE), quotes)
  if (is.null(quote)) {
    refuse("a formula cannot have %s, because of its quotes; rename it", text)
  }
  paste0(quote, text, quote)
}

# The names that texts in bdf's language read: not those of functions or arguments, nor what is in quotes.
names_in <- function(texts) {
  quoted <- "\"[^\"]*\"|'[^']*'"
  number <- "[0-9][\\w.]*"
  function_or_argument <- paste0(name_pattern, "\\s*(?:[(]|=(?!=)|::)")
  pattern <- sprintf("(?:%s|%s|%s)(*SKIP)(*FAIL)|`[^`]*`|%s", quoted, number, function_or_argument, name_pattern)
  texts <- as_utf8(texts)
  names <- unlist(regmatches(texts, gregexpr(pattern, texts, perl = TRUE)))
  unique(gsub("`", "", names, fixed = TRUE))
}

# Errors, warnings and notes, as R conditions that have bdf's codes.

bdf_condition <- function(kind, code, message, call = NULL, ...) {
  class <- c(paste0("bdf_", code), paste0("bdf_", kind), kind, "condition")
  structure(list(message = message, call = call, code = code, ...), class = unique(class))
}

refuse <- function(format, ...) stop(bdf_condition("error", "bad_input", sprintf(format, ...)))

# Makes any of bdf's errors one of the user's call.
in_call <- function(call, expression) {
  withCallingHandlers(expression, bdf_error = function(error) {
    error$call <- call
    stop(error)
  })
}

no_warnings <- function() data.frame(code = character(), severity = character(), message = character())

add_warning <- function(warnings, code, severity, format, ...) {
  rbind(warnings, data.frame(code = code, severity = severity, message = sprintf(format, ...)))
}

# bdf's warnings in R's terms, and the request's own, from the gravest.
warnings_of <- function(listed, request) {
  warnings <- rbind(if (length(listed) > 0) listed[names(no_warnings())], request$notes, no_warnings())
  warnings$message <- vapply(warnings$message, in_r_terms, "", request, USE.NAMES = FALSE)
  warnings <- warnings[order(match(warnings$severity, c("critical", "caution", "note"))), ]
  rownames(warnings) <- NULL
  warnings
}

# Signals the warnings of a result, and returns it. A note is a message.
with_warnings <- function(result, call) {
  for (i in seq_len(nrow(result$warnings))) {
    one <- result$warnings[i, ]
    text <- sprintf("%s [%s]", one$message, one$code)
    if (one$severity == "note") {
      message(bdf_condition("message", one$code, paste0(text, "\n"), call, severity = one$severity))
    } else {
      warning(bdf_condition("warning", one$code, text, call, severity = one$severity))
    }
  }
  result
}

# Writes a spec as an analysis file, with each argument, model, source and effect on a line of its own.
# Returns the place in the R call of each line.
write_analysis <- function(spec, folder, has_external = FALSE) {
  lines <- character()
  places <- character()
  for (key in names(spec)) {
    if (key %in% c("models", "priors", "effects")) {
      entries <- vapply(spec[[key]], as_yaml, "", key)
      lines <- c(lines, paste0(key, if (length(entries) > 0) ":" else ": []"), sprintf("  - %s", entries))
      places <- c(places, key, entry_places(key, length(entries), has_external))
    } else {
      lines <- c(lines, paste0(key, ": ", as_yaml(spec[[key]], key)))
      places <- c(places, key)
    }
  }
  write_text(paste0(lines, "\n"), file.path(folder, analysis_file))
  places
}

entry_places <- function(key, count, has_external) {
  places <- sprintf("%s[[%d]]", key, seq_len(count))
  if (key == "priors" && has_external) c("external", places)[seq_len(count)] else places
}

# Under any other key, the names of a vector mean nothing, as those of quantile() do not in `breaks`.
mapping_keys <- c("columns", "design", "factors", "missing", "at", "regime", "versus", "probability")

as_yaml <- function(x, key) {
  if (length(x) == 0) {
    return(if (key %in% c("regime", "versus")) "{}" else "[]")
  }
  is_list <- is.list(x) && !is.object(x)
  if (!is_list && !is_spellable(x)) {
    refuse("`%s` must be text, numbers, dates or a formula, with no NA", key)
  }
  if (!is.null(names(x)) && (is_list || key %in% mapping_keys)) {
    keys <- as_utf8(names(x))
    values <- vapply(seq_along(x), function(i) as_yaml(x[[i]], keys[i]), "")
    is_bare <- grepl("^[A-Za-z][A-Za-z0-9._]*$", keys, perl = TRUE)
    return(sprintf("{%s}", paste0(ifelse(is_bare, keys, yaml_quote(keys)), ": ", values, collapse = ", ")))
  }
  if (is_list) {
    return(sprintf("[%s]", toString(vapply(x, as_yaml, "", key))))
  }
  values <- if (is.numeric(x) || is.logical(x)) spell_values(x) else yaml_quote(spell_values(x))
  if (length(values) == 1) values else sprintf("[%s]", toString(values))
}

yaml_quote <- function(texts) {
  escaped <- gsub("([\"\\\\])", "\\\\\\1", texts)
  escaped <- replace_matches(escaped, "[\\p{Cc}\\p{Zl}\\p{Zp}]", function(control) sprintf("\\u%04x", utf8ToInt(control)))
  paste0("\"", escaped, "\"")
}

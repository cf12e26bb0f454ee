# bdf speaks of an analysis file and a command line. These say the same of an R call.

# Patterns, and what takes their place.
rewordings <- c(
  "<<(.*?)>>" = "\\1",
  "\\s*(The work so far is saved|The coordinator continues the run)[\\s\\S]*" = "",
  "`bdf (fit|check|prior|effects|sweep)`" = "bdf_\\1()",
  "--(draws|warmup|chains|seed) ([0-9]+)" = "`\\1 = \\2`",
  "--(sampler|method) ([a-z]+)" = "`\\1 = \"\\2\"`",
  "--tls FOLDER" = "bdf_server() a `tls` folder",
  "^(`\\w+`): (?=\\1)" = "",
  ", and its columns are .*?(?=[.] If it has another name)" = "",
  "--insecure" = "`insecure = TRUE`",
  "--(tls|store)\\b" = "`\\1`",
  "--parameter\\b" = "`parameters`",
  "--data-dir" = "folder of tables",
  "; `bdf runs` lists them, and .*" = "",
  "write FROM:TO:COUNT or a list, with (from [0-9]+ to [0-9]+ values).*" = "give \\1",
  "relative to the analysis file" = "relative to the working directory",
  "\\b(add|remove) th(at|e) line\\b(?= `|,)" = "\\1 th\\2 argument",
  "the natural course is written \\{\\}" = "the natural course is written \"natural\"",
  "a set of `key: value` pairs" = "a named list",
  "; put quotes round one that has brackets, braces or a colon" = ""
)

# `request` has the `places` of the analysis file's lines, and the `headers` of the data frames.
in_r_terms <- function(text, request) {
  place <- function(match) sprintf("`%s`", request$places[as.integer(gsub("[^0-9]", "", match))])
  text <- replace_matches(text, paste0(analysis_file, ", line [0-9]+"), place)
  text <- replace_matches(text, "(?<=, |already |first |predictor )on line [0-9]+", function(match) paste("in", place(match)))
  text <- gsub(paste0(analysis_file, ": "), "", text, fixed = TRUE)
  for (label in names(request$headers)) {
    text <- as_of_data_frame(text, label, request$headers[[label]])
  }
  for (pattern in names(rewordings)) {
    text <- gsub(pattern, rewordings[[pattern]], text, perl = TRUE)
  }
  replace_matches(text, yaml_example(), yaml_as_r)
}

# bdf has seen only some of a data frame's columns, and in a file.
as_of_data_frame <- function(text, label, headers) {
  lacking <- regmatches(text, regexec(sprintf("^\\Q%s\\E: there is no column \"(.*?)\";", label), text, perl = TRUE))[[1]]
  if (length(lacking) > 0) {
    return(sprintf("%s has no column `%s`; %s", label, lacking[2], choices(lacking[2], headers)))
  }
  gsub(paste0(label, ": Stata, format 118"), paste0(label, ": a data frame"), text, fixed = TRUE)
}

# Matches an example of YAML: in backquotes, or after words that lead to one.
yaml_example <- function() {
  keys <- unique(unlist(lapply(list(bdf_analysis, bdf_model, bdf_source, bdf_effect), function(f) names(formals(f)))))
  key <- sprintf("(?:%s|cluster|strata|probability|event): ", paste(setdiff(keys, "..."), collapse = "|"))
  bracketed <- "(?<bracketed>[[{](?:[^][{}]|(?&bracketed))*[]}])"
  in_backquotes <- sprintf("(?<=`)(?:- )?(?:%s|[{])(?:\"[^\"]*\"|[^`])*(?=`)", key)
  after_lead <- sprintf("(?<=as in |use |Use |or |as )(?:(?:%s)?%s|%s[\\w.]*\\w)", key, bracketed, key)
  paste0(in_backquotes, "|", after_lead)
}

yaml_as_r <- function(yaml) {
  yaml <- sub("^- ", "", yaml)
  quoted <- "\"(?:[^\"\\\\]|\\\\.)*\""
  plain <- "[^][{},: ](?:[(][^)]*[)]|:(?! )|[^][{},:])*"
  r <- replace_matches(yaml, sprintf("(?:%s|%s)(?:: )?|[][{}]", quoted, plain), yaml_token_as_r)
  r <- gsub("c(list(", "list(list(", r, fixed = TRUE)
  r <- gsub("list\\((?=(name = \"\\w+\", )?type = )", "bdf_effect(", r, perl = TRUE)
  r <- gsub("list\\((?=(external|file|validation) = )", "bdf_source(", r, perl = TRUE)
  gsub("list(formula = ", "bdf_model(", r, fixed = TRUE)
}

yaml_token_as_r <- function(token) {
  brackets <- c("{" = "list(", "[" = "c(", "}" = ")", "]" = ")")
  if (token %in% names(brackets)) {
    brackets[[token]]
  } else if (endsWith(token, ": ")) {
    sub(": $", " = ", token)
  } else if (grepl(" ~ ", token, fixed = TRUE)) {
    gsub("\\\"", "\"", sub("^\"(.*)\"$", "\\1", token), fixed = TRUE)
  } else if (token %in% c("true", "false")) {
    toupper(token)
  } else if (grepl("^(\"|-?[0-9.]+$)", token)) {
    token
  } else {
    sprintf("\"%s\"", token)
  }
}

severity_labels <- c(critical = "WARNING", caution = "Warning", note = "Note")

# What bdf prints for a person, in R's terms, and followed by the request's own notes.
text_in_r_terms <- function(text, request) {
  # A paragraph goes on in the lines that are indented as far as its label, or that are not a table's rows.
  paragraph <- "(?m)^(?:\\S.{7} \\S.*(?:\\n {9}\\S.*)+|.+)"
  text <- replace_matches(text, paragraph, function(lines) {
    joined <- gsub("\n +", " ", lines)
    reworded <- in_r_terms(joined, request)
    if (reworded == joined) lines else fold(reworded)
  })
  notes <- sprintf("%-8s %s", severity_labels[request$notes$severity], request$notes$message)
  paste0(text, paste(sprintf("%s\n", vapply(notes, fold, "")), collapse = ""))
}

# Wraps a line beside its label, if it has one.
fold <- function(line) {
  label <- regmatches(line, regexpr("^(?=.{8} \\S)\\S+ +(?<=^.{9})", line, perl = TRUE))
  if (length(label) == 0) {
    return(line)
  }
  paste(strwrap(substring(line, 10), width = 100, initial = label, prefix = strrep(" ", 9)), collapse = "\n")
}

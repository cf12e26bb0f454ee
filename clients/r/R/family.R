# The families that bdf has and R lacks may be bare names. R's gamma() is not a family.
bare_families <- c("categorical", "ordinal", "negative_binomial", "gamma", "weibull", "piecewise")

# Gives bdf's name of a family, and its link, which bdf refuses if it is not supported.
family_and_link <- function(expression, caller, family, link) {
  if (is.name(expression) && as.character(expression) %in% bare_families) {
    name <- as.character(expression)
    variable <- get0(name, caller)
    if (!is_string(variable) && !inherits(variable, "family")) {
      return(list(name = name, link = link))
    }
  }
  if (is_string(family)) {
    return(list(name = family, link = link))
  }
  if (is.function(family)) {
    family <- tryCatch(if (is.null(link)) family() else do.call(family, list(link = link)), error = conditionMessage)
  }
  if (!inherits(family, "family")) {
    refuse("`family` must be a family, such as binomial(\"probit\"), or a name, such as \"ordinal\"%s",
           if (is_string(family)) sprintf(" (%s)", family) else "")
  }
  if (!is.null(link) && !identical(link, family$link)) {
    refuse("`family` has the %s link, and `link` is %s; keep one", family$link, toString(link))
  }
  check_family_object(family)
  list(name = if (family$family == "Gamma") "gamma" else family$family, link = family$link)
}

check_family_object <- function(family) {
  if (startsWith(family$family, "Negative Binomial")) {
    refuse("bdf estimates the dispersion, and cannot fix it; write `family = \"negative_binomial\"`")
  }
  if (family$family == "Gamma" && family$link != "log") {
    refuse("the Gamma family's %s link is not supported; write Gamma(\"log\")", family$link)
  }
  # Only the link's name reaches bdf, so a link of the user's own must not borrow a usual one's.
  usual <- tryCatch(stats::make.link(family$link), error = function(e) NULL)
  predictors <- c(0.5, 1, 2)
  if (is.null(usual) || !isTRUE(all.equal(family$linkinv(predictors), usual$linkinv(predictors)))) {
    refuse("the link %s is not one of R's own, and is not supported; ?bdf_model lists those that are", family$link)
  }
}

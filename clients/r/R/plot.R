estimate_colour <- "#1f5fa8"
naive_colour <- "#b45309"

# A forest plot, with a panel for each unit. It marks medians, which a long tail cannot pull out of their intervals.
plot.bdf_fit <- function(x, ...) {
  effects <- as.data.frame(x)
  units <- unit_of(effects)
  panels <- split(effects, factor(units, unique(units)))
  old <- graphics::par(no.readonly = TRUE)
  on.exit(graphics::par(old))
  # Each panel has the same room for its axis, and they share the rest by their rows.
  axis_inches <- 0.6
  row_inches <- max(0.01, (graphics::par("din")[2] - axis_inches * (length(panels) + 1)) / nrow(effects))
  graphics::layout(seq_along(panels), heights = axis_inches + row_inches * vapply(panels, nrow, 0))
  graphics::par(cex = 0.9, mgp = c(2, 0.6, 0), oma = c(0, 0, 3, 0))
  name_inches <- min(max(graphics::strwidth(effects$name, "inches")) + 0.3, graphics::par("din")[1] / 2)
  graphics::par(mai = c(axis_inches - 0.05, name_inches, 0, 0.3))
  for (unit in names(panels)) {
    draw_forest(panels[[unit]], unit, ...)
  }
  ring <- if (!all(is.na(effects$naive))) " A ring ignores the confounder."
  graphics::mtext(paste0("Medians and 95% intervals.", ring), outer = TRUE, line = 0.3, cex = 0.8)
  draw_heading(x)
  invisible(x)
}

unit_of <- function(effects) {
  scales <- c(difference = "Difference", ratio = "Ratio", odds_ratio = "Odds ratio", hazard_ratio = "Hazard ratio")
  measures <- c(risk = " in risk", survival = " in survival", rmst = " in restricted mean time")
  is_measured <- effects$scale == "difference" & effects$measure %in% names(measures)
  units <- paste0(scales[effects$scale], ifelse(is_measured, measures[effects$measure], ""))
  ifelse(effects$type == "PM", "Proportion mediated", units)
}

null_of <- function(scale) if (scale == "difference") 0 else 1

draw_forest <- function(effects, unit, ...) {
  rows <- rev(seq_len(nrow(effects)))
  null <- null_of(effects$scale[1])
  limits <- range(effects$lower, effects$upper, effects$naive, null, finite = TRUE)
  frame <- list(
    x = limits, y = c(0.5, length(rows) + 0.5), type = "n", log = if (null == 1 && limits[1] > 0) "x" else "",
    xlab = unit, ylab = "", yaxt = "n", bty = "n", lab = c(8, 5, 7)
  )
  do.call(graphics::plot, utils::modifyList(frame, list(...)))
  graphics::axis(1, at = limits, labels = FALSE, lwd.ticks = 0)
  graphics::axis(2, at = rows, labels = effects$name, las = 1, tick = FALSE, gap.axis = -1)
  graphics::abline(v = null, col = "grey60", lty = 2)
  graphics::segments(effects$lower, rows, effects$upper, rows, col = estimate_colour, lwd = 2)
  graphics::points(effects$median, rows, pch = 19, col = estimate_colour)
  graphics::points(effects$naive, rows, col = naive_colour, cex = 1.3)
}

# A plot travels without its warnings, so one that overturns the answer takes the place of its title.
draw_heading <- function(result) {
  contrast <- result$contrast
  critical <- result$warnings$code[result$warnings$severity == "critical"]
  heading <- if (length(critical) > 0) {
    paste("Do not report as it stands:", toString(unique(critical)))
  } else if (is.null(contrast[["treated"]])) {
    paste("Effects on", contrast$outcome)
  } else {
    sprintf("Effects of %s = %s versus %s on %s", contrast$exposure, contrast$treated, contrast$control, contrast$outcome)
  }
  graphics::mtext(heading, outer = TRUE, line = 1.5, font = 2, col = if (length(critical) > 0) "red3" else "black")
}

# One effect along the first parameter, with a line for each value of any second.
plot.bdf_sweep <- function(x, effect = NULL, ...) {
  points <- as.data.frame(x)
  effect <- effect %||% points$name[1]
  if (!is_string(effect) || !effect %in% points$name) {
    refuse("`effect` must be one of %s", toString(unique(points$name)))
  }
  points <- points[points$name == effect, ]
  axes <- x$parameters$name
  points <- points[order(points[[axes[1]]]), ]
  lines <- if (length(axes) == 2) split(points, points[[axes[2]]]) else list(points)
  null <- null_of(points$scale[1])
  old <- graphics::par(oma = c(0, 0, 3, 0), mar = c(4, 4, 0.5, if (length(axes) == 2) 7 else 1))
  on.exit(graphics::par(old))
  frame <- list(
    x = range(points[[axes[1]]]), y = range(points$lower, points$upper, null), type = "n",
    xlab = axes[1], ylab = effect, bty = "l"
  )
  do.call(graphics::plot, utils::modifyList(frame, list(...)))
  graphics::abline(h = null, col = "grey60", lty = 2)
  graphics::abline(v = x$parameters$prior_mean[1], col = "grey60", lty = 3)
  colours <- if (length(lines) == 1) estimate_colour else grDevices::hcl.colors(length(lines), "Dark 3")
  for (i in seq_along(lines)) {
    line <- lines[[i]]
    graphics::matlines(line[[axes[1]]], line[c("median", "lower", "upper")], col = colours[i], lty = 1, lwd = c(3, 1, 1))
  }
  if (length(axes) == 2) {
    values <- format(as.double(names(lines)), digits = 3)
    graphics::legend("topleft", values, inset = c(1, 0), xpd = TRUE, title = axes[2], col = colours, lwd = 3, bty = "n")
  }
  graphics::mtext("Medians and 95% intervals. The dotted line is the prior's mean.", outer = TRUE, line = 0.3, cex = 0.8)
  draw_heading(x)
  invisible(x)
}

# Shows bdf's lines of progress, such as "progress 25 Sampling, about 3s left", as messages.
# A console has one line that is redrawn. A log gets a line after a second, and then seldom.
new_progress <- function() {
  redraws <- interactive() && !isTRUE(getOption("knitr.in.progress"))
  due <- Sys.time() + if (redraws) 0 else 1
  width <- 0
  tell <- function(text, ...) message(bdf_condition("message", "progress", text, ...))

  show <- function(line) {
    if (isFALSE(getOption("bdf.progress")) || Sys.time() < due) {
      return(invisible())
    }
    percent <- as.integer(strsplit(line, " ", fixed = TRUE)[[1]][2])
    text <- sub("^progress \\S+ ", if (percent < 0) "" else sprintf("%2d%% ", percent), line)
    if (redraws) {
      width <<- max(width, nchar(text))
      tell(sprintf("\r%-*s", width, text))
    } else {
      due <<- Sys.time() + 30
      tell(paste0(text, "\n"))
    }
  }
  close <- function() {
    if (width > 0) {
      tell(sprintf("\r%*s\r", width, ""))
      width <<- 0
    }
  }
  list(show = show, close = close)
}

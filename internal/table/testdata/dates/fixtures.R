# Writes one synthetic table of dates as other programs save it, and R's own numbers for it.
# It needs the haven, openxlsx and readr packages. Run it in this folder.
invisible(Sys.setlocale("LC_TIME", "C"))
d <- data.frame(
  day = as.Date(c("2020-04-03", "1959-12-31", "2000-02-29", NA, "1904-03-01", "2021-12-13", "9999-12-31")),
  moment = as.POSIXct(c("2020-04-03 13:45:10", "1959-12-31 23:59:59", "2000-02-29 00:00:00", "2010-01-01 01:01:01",
                        "1969-12-31 12:00:00", "2021-12-13 00:30:00", "2020-01-01 00:00:00"), tz = "UTC"))
numbers <- sprintf("%.17g,%.17g", as.numeric(d$day), as.numeric(d$moment) / 86400)
writeLines(c("day,moment", numbers[-c(4, 7)]), "days.txt")

write.csv(d, "r.csv", row.names = FALSE)
readr::write_csv(d, "readr.csv")
spelt <- function(day, moment, file) {
  write.csv(data.frame(day = format(d$day, day), moment = format(d$moment, moment)), file, row.names = FALSE)
}
spelt("%d/%m/%Y", "%d.%m.%Y %H:%M:%S", "european.csv")
spelt("%m/%d/%Y", "%m/%d/%Y %I:%M:%S %p", "american.csv")
spelt("%d%b%Y", "%d%b%Y:%H:%M:%S", "sas.csv")
spelt("%B %d, %Y", "%Y/%m/%d %H:%M:%S", "words.csv")

haven::write_dta(d, "113.dta", version = 8)
haven::write_dta(d, "117.dta", version = 13)
haven::write_dta(d, "118.dta", version = 14)
haven::write_xpt(d, "version5.xpt", version = 5, name = "T")
haven::write_xpt(d, "version8.xpt", version = 8, name = "T")

book <- openxlsx::createWorkbook(creator = "")
openxlsx::addWorksheet(book, "Notes")
openxlsx::addWorksheet(book, "Data")
openxlsx::writeData(book, "Data", "Table 1: dates")
openxlsx::writeData(book, "Data", d, startRow = 4, startCol = 2)
openxlsx::saveWorkbook(book, "1900.xlsx", overwrite = TRUE)

# Stata's other units. Each is the period that has 15 November 2020, or noon on that day.
stata <- function(x, format) structure(x, format.stata = format)
noon <- (as.numeric(as.Date("2020-11-15") - as.Date("1960-01-01")) + 0.5) * 86400e3
haven::write_dta(data.frame(
  week = stata(60 * 52 + 45, "%tw"), month = stata(60 * 12 + 10, "%tmCCYY-NN"), quarter = stata(60 * 4 + 3, "%-tq"),
  half = stata(60 * 2 + 1, "%th"), year = stata(2020, "%ty"), leap = stata(noon + 1000 * length(.leap.seconds), "%tC"),
  old = stata(floor(noon / 86400e3), "%dD_m_Y"), early = stata(-1, "%tm"), business = stata(5, "%tbsimple")), "units.stata")

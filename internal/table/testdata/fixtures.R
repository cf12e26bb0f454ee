# Writes one synthetic table, the `clean` of table_test.go, as other programs save it.
# It needs the haven, foreign and openxlsx packages. Run it in this folder.
towns <- c("Z\u00fcrich", "St Ives")
d <- data.frame(age = c(61.5, -0.25, 61.5, NA, 1e5), town = towns[c(1, 2, 1, 2, 2)], y = c(1L, 0L, 1L, 1L, 1L))
coded <- transform(d, town = factor(town, towns))
tagged <- transform(d, age = replace(age, 4, haven::tagged_na("a")))

assignInNamespace("validate_dta", function(data, ...) data, "haven") # it refuses one-letter names, which Stata allows
haven::write_dta(coded, "labelled-113.dta", version = 8)
haven::write_dta(d, "strings-115.dta", version = 12)
haven::write_dta(tagged, "long-strings-117.dta", version = 13, strl_threshold = 1)
haven::write_dta(coded, "labelled-118.dta", version = 14)
haven::write_dta(tagged, "long-strings-118.dta", version = 14, strl_threshold = 1)
haven::write_dta(d, "strings-119.dta", version = 15)
foreign::write.dta(coded, "foreign-110.dta", version = 7)
foreign::write.dta(coded, "foreign-114.dta", version = 10)
haven::write_xpt(setNames(d, toupper(names(d))), "version5.xpt", version = 5, name = "T")
haven::write_xpt(d, "version8.xpt", version = 8, name = "T")
haven::write_sas(d, "table.sas7bdat")
haven::write_sav(d, "table.sav")
haven::write_sav(coded, "labelled.zsav", compress = "zsav")
write.csv(d, bzfile("table.csv.bz2"), row.names = FALSE)

book <- openxlsx::createWorkbook(creator = "")
openxlsx::addWorksheet(book, "Notes")
openxlsx::writeData(book, "Notes", "Synthetic")
openxlsx::addWorksheet(book, "Data")
openxlsx::writeData(book, "Data", "Table 1: age by town")
openxlsx::writeData(book, "Data", d, startRow = 3, startCol = 2)
openxlsx::addStyle(book, "Data", openxlsx::createStyle(numFmt = "0"), rows = 4:8, cols = 2) # shown rounded
openxlsx::saveWorkbook(book, "titled.xlsx", overwrite = TRUE)

dir.create("refused", showWarnings = FALSE)
saveRDS(d, "refused/table.rds")
saveRDS(d, "refused/xz.rds", compress = "xz")
save(d, file = "refused/table.RData")

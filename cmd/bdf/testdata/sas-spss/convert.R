# Writes the synthetic tables of ../dates as SAS and SPSS files. It needs the haven package. Run it in this folder.
main <- read.csv("../dates/main.csv", colClasses = c(dx = "Date", seen = "Date"))
external <- read.csv("../dates/external.csv", colClasses = c(dx = "Date", seen = "Date"))
haven::write_sas(main[1:200, ], "part1.sas7bdat")
haven::write_sav(main[-(1:200), ], "part2.zsav", compress = "zsav")

# One more person, whose u is a user-missing code.
external <- rbind(external, transform(external[1, ], u = 9))
external$u <- haven::labelled_spss(external$u, c(No = 0, Yes = 1, Refused = 9), na_values = 9)
haven::write_sav(external, "external.sav")

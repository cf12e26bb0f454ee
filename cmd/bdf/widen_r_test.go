//go:build r

package main

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func runRIn(t *testing.T, folder, script string) {
	t.Helper()
	c := exec.CommandContext(t.Context(), "Rscript", "-e", script)
	c.Dir = folder
	if out, err := c.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
}

func TestRsSPSSFileIsWidenedWithItsLabels(t *testing.T) {
	folder := t.TempDir()
	runRIn(t, folder, `library(haven)
d <- data.frame(id = 1e5, day = as.Date("2020-01-01") + c(0, 10, 20))
d$stage <- labelled_spss(c(1, 9, 2), c(I = 1, II = 2, Unknown = 9), na_values = 9)
d$drug <- labelled(c("N", "Y", "U"), c(None = "N", Given = "Y", Unknown = "U"))
write_sav(d, "long.sav")`)
	wide := filepath.Join(folder, "wide.csv")
	const flags = "--id id --time day --origin day --visits 0,10,20 --varying stage,drug --factors stage,drug --missing drug=Unknown"
	bdf(t, append([]string{"widen", filepath.Join(folder, "long.sav"), "--out", wide}, strings.Fields(flags)...)...).ok(t)
	if got := read(t, wide); !strings.HasSuffix(got, `"100000","I","None",,"Given","II",`+"\n") {
		t.Errorf("the wide table is %s", got)
	}
}

// The Mayo Clinic's trial in primary biliary cirrhosis comes with R's survival package. Its visits are irregular.
func TestRReshapesPbcseqAsWidenDoes(t *testing.T) {
	folder := t.TempDir()
	runRIn(t, folder, `d <- survival::pbcseq
d$visit <- ave(d$day, d$id, FUN = rank) - 1
d$entry <- as.Date("1980-01-01") + 3 * d$id
d$date <- d$entry + d$day
set.seed(1)
d <- d[sample(nrow(d)), ]
saveRDS(d, "long.rds")
write.csv2(d, "long.csv")
foreign::write.dta(d, "long.dta")`)

	const columns = "--id id --baseline age,sex,trt --factors sex --varying bili,chol,stage "
	const windows = "--visits 0,182,365,730 --within 90 --repeats nearest "
	for _, long := range []string{"long.csv", "long.dta"} {
		for out, flags := range map[string]string{"visits.csv": "--time visit", "days.csv": windows + "--time day", "dates.csv": windows + "--time date --origin entry"} {
			args := []string{"widen", filepath.Join(folder, long), "--overwrite", "--out", filepath.Join(folder, out)}
			bdf(t, append(args, strings.Fields(columns+flags)...)...).ok(t)
		}
		runRIn(t, folder, `d <- readRDS("long.rds")
agree <- function(d, file) {
  d <- d[order(d$visit), c("id", "age", "sex", "trt", "visit", "bili", "chol", "stage")]
  want <- reshape(d, direction = "wide", idvar = "id", timevar = "visit", v.names = c("bili", "chol", "stage"), sep = "_")
  want <- transform(want[order(want$id), ], sex = as.character(sex))
  got <- read.csv(file)
  stopifnot(nrow(got) == 312, identical(names(got), names(want)))
  for (name in names(got)) stopifnot(identical(is.na(got[[name]]), is.na(want[[name]])))
  stopifnot(all.equal(got, want, check.attributes = FALSE, tolerance = 1e-14))
}
agree(d, "visits.csv")
planned <- c(0, 182, 365, 730)
d$visit <- sapply(d$day, function(day) planned[which.min(abs(planned - day))])
d <- d[abs(d$day - d$visit) <= 90, ]
d <- d[order(abs(d$day - d$visit), d$day), ]
d <- d[!duplicated(d[c("id", "visit")]), ]
agree(d, "days.csv")
agree(d, "dates.csv")`)
	}
}

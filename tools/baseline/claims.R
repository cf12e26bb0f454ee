# The CPU time of the analysis that ignores the confounder, for a folder that the benchmark's claims section wrote.
folder <- commandArgs(trailingOnly = TRUE)[[1]]
before <- proc.time()

claims <- read.csv(file.path(folder, "main.csv"))
covariates <- paste(c("age", "log(income)", "visits", sprintf("c%d", 1:12), "region", "factor(year)"), collapse = " + ")
for (left in c("drug ~", "event ~ drug +")) {
  glm(as.formula(paste(left, covariates)), family = binomial, data = claims)
}

cat(sum((proc.time() - before)[c("user.self", "sys.self")]), "\n")

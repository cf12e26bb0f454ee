# Times the analysis that ignores the unmeasured confounder: R's glm for the mediator and the outcome.
#
#   bdf simulate --design wide --rows 1e6 --out FOLDER
#   Rscript tools/baseline/glm.R FOLDER
#
# The paper design will do too. The time is R's CPU time to read main.csv and fit both models.

folder <- commandArgs(trailingOnly = TRUE)
if (length(folder) != 1) {
  stop("give the folder that `bdf simulate` wrote")
}

used <- system.time({
  main <- read.csv(file.path(folder, "main.csv"))
  covariates <- grep("^z[0-9]+$", names(main), value = TRUE)
  if (length(covariates) == 0 || "n" %in% names(main)) {
    stop("simulate the wide or the paper design, without --counted")
  }
  glm(reformulate(c(covariates, "a"), response = "m"), family = binomial, data = main)
  glm(reformulate(c(covariates, "a * m"), response = "y"), family = binomial, data = main)
})
cat(sprintf("%d rows: %.2f CPU seconds\n", nrow(main), used[["user.self"]] + used[["sys.self"]]))

# SYNTHETIC DATA. A prior typed from a table of log odds ratios and standard errors.
data: ../mediation/main.csv
factors:
  sex: [F, M]
models:
  - {formula: smoker ~ sex, family: binomial, unmeasured: true}
  - {formula: drug ~ age + sex + smoker, family: binomial}
  - {formula: event ~ age + sex + drug + smoker, family: binomial}
priors:
  - {file: published.json, borrow: confounder}
exposure: drug
outcome: event
effects: [TE]

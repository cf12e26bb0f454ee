# SYNTHETIC DATA. The cohort serves only as a survey, and the hazard ratios of smoking are typed in.
data: main.csv
factors:
  stage: [I, II, III]
models:             # in causal order. The two Surv() models share a time, so they compete
  - {formula: smoker ~ age + female + stage, family: binomial, unmeasured: true}
  - {formula: surgery ~ age + female + stage + smoker, family: binomial}
  - name: cancer
    formula: Surv(months, status == "cancer") ~ surgery + stage + age + female + smoker
    family: piecewise
    breaks: [6, 12, 24, 48]
  - name: other
    formula: Surv(months, status == "other") ~ surgery + age + female + smoker
    family: piecewise
    breaks: [6, 24]
    varying: [surgery]       # its hazard ratio is not the same in each interval
priors:
  - {external: external.csv, models: [smoker, surgery], borrow: confounder}
  - {file: cox.json, borrow: confounder}
inference: robust
exposure: surgery
outcome: cancer
horizon: 60                  # in months
effects:
  - {name: risk, type: TE, by: stage}
  - {name: months gained, type: TE, measure: rmst}

# SYNTHETIC DATA, made by `bdf simulate --design cancer --rows 10000 --external-rows 2000 --seed 1`.
# It describes no real people, and its effects are not findings.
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
  - external: external.csv   # the cohort, which has smoker
    borrow: confounder       # take from it only what the registry cannot say
inference: robust
exposure: surgery
outcome: cancer
horizon: 60                  # in months
effects:
  - {name: risk, type: TE, by: stage}
  - {name: months gained, type: TE, measure: rmst}

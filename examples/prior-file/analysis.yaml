# SYNTHETIC DATA. The registry's analyst has prior.json, and never sees the cohort's rows.
data: ../registry/main.csv
weights: n
factors:
  age: ["60-65", "<60", ">65"]
  region: [Other, South, West]
  stage: [I, II, III, IV]
models:
  - {formula: poverty ~ female + age + region + black, family: binomial, unmeasured: true}
  - {formula: stage ~ female + age + region + black + poverty, family: categorical}
  - {formula: alive ~ female + age + region + black * stage + poverty, family: binomial}
priors:
  - {file: prior.json, borrow: confounder}
exposure: black
mediator: stage
outcome: alive
effects: [TE, RD, DR]

# SYNTHETIC DATA. The cohort's owner needs only this file and the cohort:
#   bdf prior cohort.yaml > prior.json
factors:
  age: ["60-65", "<60", ">65"]
  region: [Other, South, West]
  stage: [I, II, III, IV]
models:
  - {formula: poverty ~ female + age + region + black, family: binomial, unmeasured: true}
  - {formula: stage ~ female + age + region + black + poverty, family: categorical}
  - {formula: alive ~ female + age + region + black * stage + poverty, family: binomial}
priors:
  - external: ../registry/external.csv

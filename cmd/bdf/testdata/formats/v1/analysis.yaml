# SYNTHETIC DATA.
data: main.csv
weights: n
factors:
  stage: [I, II, III, IV]
models:
  - {formula: poverty ~ black, family: binomial, unmeasured: true}
  - {formula: stage ~ black + poverty, family: categorical}
  - {formula: alive ~ black + stage + poverty, family: binomial}
priors:
  - file: prior.json
exposure: black
mediator: stage
outcome: alive
effects: [TE, RD]

# SYNTHETIC DATA.
data: main.csv
weights: n
design: {weights: w, strata: region}
inference: robust
calibrate: always
models:
  - {formula: poverty ~ black, family: binomial, unmeasured: true}
  - {formula: late ~ black + poverty, family: binomial}
  - {formula: alive ~ black + late + poverty, family: binomial}
priors:
  - {file: prior.json, borrow: confounder}
exposure: black
mediator: late
outcome: alive
effects: [TE, RD, {name: ratio, type: TE, scale: ratio, among: treated}]

# SYNTHETIC DATA, made by `bdf simulate --design registry --rows 146031 --external-rows 1613 --seed 1 --counted`.
# It describes no real people, and its effects are not findings.
data: main.csv
weights: n          # each line stands for n identical rows
factors:            # the first level is the reference
  age: ["60-65", "<60", ">65"]
  region: [Other, South, West]
  stage: [I, II, III, IV]
models:             # in causal order
  - {formula: poverty ~ female + age + region + black, family: binomial, unmeasured: true}
  - {formula: stage ~ female + age + region + black + poverty, family: categorical}
  - {formula: alive ~ female + age + region + black * stage + poverty, family: binomial}
priors:
  - external: external.csv   # the cohort, which has poverty
    borrow: confounder       # take from it only what the registry cannot say
exposure: black
mediator: stage
outcome: alive
effects: [TE, RD, DR]

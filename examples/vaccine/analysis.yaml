# SYNTHETIC DATA, made by `bdf simulate --design vaccine --rows 200000 --external-rows 3000 --seed 1 --counted`.
# It describes no real people, and its effects are not findings.
data: main.csv
weights: n          # each line stands for n identical rows
models:             # in causal order. Frailty confounds because both later models have it
  - {formula: frail ~ age + female + chronic, family: binomial, unmeasured: true}
  - {formula: vaccinated ~ age + female + chronic + frail, family: binomial}
  - {formula: admitted ~ age + female + chronic + frail + vaccinated, family: binomial}
priors:
  - external: external.csv   # the cohort, which has frail
    borrow: confounder       # take from it only what the registry cannot say
inference: robust
exposure: vaccinated
outcome: admitted
effects: [{name: difference, type: TE}, {name: ratio, type: TE, scale: ratio}]

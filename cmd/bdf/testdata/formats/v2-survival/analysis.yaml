data: main.csv
models:
  - {formula: smoker ~ female, family: binomial, unmeasured: true}
  - {formula: surgery ~ female + smoker, family: binomial}
  - {name: cancer, formula: "Surv(months, status == 'cancer') ~ surgery + smoker", family: piecewise, varying: [surgery]}
  - {name: other, formula: "Surv(months, status == 'other') ~ ns(age, df = 2) + smoker", family: weibull}
priors: [{file: prior.json}]
exposure: surgery
outcome: cancer
horizon: 60
effects: [TE]
chains: 1
draws: 100

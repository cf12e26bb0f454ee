data: main.dta
models:
  - {formula: u ~ 1, family: binomial, unmeasured: true}
  - {formula: a ~ u, family: binomial}
  - {formula: y ~ a + I(seen - dx) + u, family: binomial}
priors: [{external: external.dta}]
exposure: a
outcome: y
effects: [TE]

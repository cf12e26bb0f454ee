data: main.dta
models:
  - {formula: u ~ 1, family: binomial, unmeasured: true}
  - {formula: a ~ u, family: binomial}
  - {formula: y ~ a * dx + u, family: binomial}
priors: [{external: external.dta}]
exposure: a
outcome: y
effects: [{type: TE, where: dx >= 22159}]

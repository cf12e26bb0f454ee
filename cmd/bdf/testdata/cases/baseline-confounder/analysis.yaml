data: ../../../../../examples/mediation/main.csv
factors:
  sex: [F, M]
models:
  - {formula: smoker ~ age + sex, family: binomial, unmeasured: true}
  - {formula: drug ~ age + sex + smoker, family: binomial}
  - {formula: marker ~ age + sex + drug + smoker, family: binomial}
  - {formula: event ~ age + sex + drug * marker + smoker, family: binomial}
priors:
  - external: ../../../../../examples/mediation/external.csv
exposure: drug
mediator: marker
outcome: event
effects: [TE, NDE, NIE, rNDE, rNIE, {type: CDE, at: 1}]

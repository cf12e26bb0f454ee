data: ../../../../../examples/longitudinal/main.csv
models:
  - {formula: u ~ z + a1, family: binomial, unmeasured: true}
  - {formula: l ~ z + a1 + u, family: binomial}
  - {formula: a2 ~ z + a1 + u + l, family: binomial}
  - {formula: "y ~ z + a1 + a2 + l + u + a1:a2:u", family: gaussian}
priors:
  - external: ../../../../../examples/longitudinal/external.csv
outcome: y
effects:
  - {name: always, type: ACE, regime: {a1: 1, a2: 1}, versus: {a1: 0, a2: 0}}
  - {name: start_only, type: ACE, regime: {a1: 1}, versus: {a1: 0}}
  - {name: dynamic, type: ACE, regime: {a1: 1, a2: l == 1}, versus: {a1: 0, a2: 0}}
  - {name: stochastic, type: ACE, regime: {a1: 1, a2: {probability: 0.3 + 0.4 * l}}, versus: {a1: 1}}

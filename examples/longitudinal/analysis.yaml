# SYNTHETIC DATA. It describes no real people, and its effects are not findings.
#
# Treatment at two visits, a1 and a2. Between them, the first treatment changes a
# measured confounder l and an unmeasured one u.
data: main.csv
models:
  - {formula: u ~ z + a1, family: binomial, unmeasured: true}
  - {formula: l ~ z + a1 + u, family: binomial}
  - {formula: a2 ~ z + a1 + u + l, family: binomial}
  - {formula: "y ~ z + a1 + a2 + l + u + a1:a2:u", family: gaussian}
priors:
  - external: external.csv
outcome: y
effects:
  - {name: always, type: ACE, regime: {a1: 1, a2: 1}, versus: {a1: 0, a2: 0}}
  - {name: if_needed, type: ACE, regime: {a1: 1, a2: l == 1}, versus: {a1: 0, a2: 0}}
  - {name: encouraged, type: ACE, regime: {a2: {probability: 0.3 + 0.4 * l}}, versus: {}}

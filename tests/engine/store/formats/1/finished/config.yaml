replications: 150
seed: 1
level: 0.95
only: null
keep_estimates: true
exact: false
target_mcse: {}
study:
  name: study
  generator: {name: 'stored_model:Draw'}
  grid:
    n: [2, 4]
  estimators:
    mean: {name: 'stored_model:Mean'}
    noisy: {name: 'stored_model:noisy'}
  baseline: mean
  null_values: {mu: 0}
  replications: 150
  seed: 1
  level: 0.95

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
    runaway: {name: 'stored_model:runaway'}
  baseline: mean
  null_values: {mu: 0}
  measures:
    relative_precision: {}
    cubic: {name: 'stored_model:cubic'}
  replications: 150
  seed: 1
  level: 0.95

replications: 30
seed: 1
level: 0.95
only: null
keep_estimates: true
exact: false
target_mcse: {}
study:
  name: lifetimes
  generator:
    name: poly_weibull
    shape: [0.5, 2]
    scale: [750, 3000]
    units: 10
  estimators:
    bayes:
      name: poly_weibull_bayes
      a: [15, 1.9]
      b: [430, 10575000]
      quantiles: approximate
    mle: {name: poly_weibull_mle, known_shapes: true}
  baseline: mle
  replications: 30
  seed: 1
  level: 0.95

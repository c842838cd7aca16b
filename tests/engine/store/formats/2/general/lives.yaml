generator:
  name: lifetimes
  distribution: weibull
  parameters: {shape: 1.5, scale: 2}
  units: 15
  plan: {failures: 10, removals: early}
  estimands: [quantile@0.1]
estimators:
  mle: {name: mle}
  fixed: {name: mle, fixed: {shape: 2}, interval: wald}
baseline: mle

# One of the four sizes of unit_gamma.yaml, with percentile intervals.
generator:
  name: lifetimes
  distribution: {survival: "gamma_cdf(-beta * log(t), alpha)", support: [0, 1]}
  parameters: {alpha: 0.5, beta: 0.5}
  units: 50
estimators:
  MLE: {name: mle, <<: &percentile {interval: bootstrap, resamples: 500}}
  MPS: {name: spacings, <<: *percentile}
  MOM: {name: moments, <<: *percentile}
  OLS: {name: least_squares, <<: *percentile}
  WLS: {name: weighted_least_squares, <<: *percentile}
  CvM: {name: cramer_von_mises, <<: *percentile}
  AD: {name: anderson_darling, <<: *percentile}
  ADR: {name: anderson_darling, tail: right, <<: *percentile}
  AD2L: {name: anderson_darling, tail: left, order: 2, <<: *percentile}
  AD2R: {name: anderson_darling, tail: right, order: 2, <<: *percentile}
  AD2: {name: anderson_darling, order: 2, <<: *percentile}
replications: 1000

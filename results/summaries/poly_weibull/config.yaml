replications: 2000
seed: 1
level: 0.95
only: null
keep_estimates: false
exact: false
target_mcse: {}
study:
  name: poly_weibull
  aims: 'Berger and Sun''s bi-Weibull example, run as a study: how do the exact Bayes
    estimates and intervals compare with maximum likelihood in small, censored life
    tests, and what do unknown shapes cost? In from_prior the scales are drawn from
    the estimator''s prior, so bayes must be unbiased there and cover at exactly the
    nominal level.'
  generator:
    name: poly_weibull
    shape: [0.5, 2]
    scale: [750, 3000]
    units: 20
    mission_time: 500
  scenarios:
    complete_10: {units: 10}
    complete_20: {units: 20}
    complete_50: {units: 50}
    censored_10:
      units: 10
      censoring: {time: 1500}
    censored_20:
      units: 20
      censoring: {time: 1500}
    censored_50:
      units: 50
      censoring: {time: 1500}
    bathtub:
      shape: [0.5, 2, 1]
      scale: [750, 3000, 5000]
    from_prior:
      scale: null
      scale_prior:
        a: [15, 1.9]
        b: [430, 10575000]
  estimators:
    bayes:
      name: poly_weibull_bayes
      a: [15, 1.9, 6]
      b: [430, 10575000, 25000]
      trim_prior: true
    type2:
      name: poly_weibull_type2
      a: [15, 1.9, 6]
      b: [430, 10575000, 25000]
      trim_prior: true
    mle_known_shapes: {name: poly_weibull_mle, known_shapes: true}
    mle: {name: poly_weibull_mle}
  replications: 2000
  seed: 1
  level: 0.95

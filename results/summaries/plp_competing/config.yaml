replications: 1000000
seed: 1
level: 0.95
only: [s1, s2, s3, s4, s5]
keep_estimates: false
exact: true
target_mcse: {}
study:
  name: plp_competing
  aims: Compare maximum likelihood, its bias correction and two objective Bayes estimators
    for one repairable system with two competing power-law causes.
  generator: {name: power_law, min_events: 2}
  scenarios:
    s1:
      beta: [1.5, 1]
      alpha: [6.45, 2.75]
      end_time: 5.5
    s2:
      beta: [1.75, 1.25]
      alpha: [26.46, 3.11]
      end_time: 6.5
    s3:
      beta: [1.5, 0.8]
      alpha: [5.59, 14.5]
      end_time: 5
    s4:
      beta: [1.6, 0.7]
      alpha: [6.5663, 15.12]
      end_time: 5
    s5:
      beta: [0.25, 2]
      alpha: [8.46, 100]
      end_time: 20
  estimators:
    mle: {name: plp_mle}
    cmle: {name: plp_cmle}
    jeffreys: {name: plp_jeffreys}
    reference: {name: plp_reference}
  replications: 1000000
  seed: 1
  level: 0.95

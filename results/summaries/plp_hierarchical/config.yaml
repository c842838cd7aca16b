replications: 50000
seed: 1
level: 0.95
only: [s1, s2, s3, s4, s5, s6]
keep_estimates: false
exact: true
target_mcse: {}
study:
  name: plp_hierarchical
  aims: Compare maximum likelihood and Wald intervals with the bias-corrected estimate
    and exact intervals, for one repairable system whose causes of failure form a
    two-level tree.
  generator: {name: power_law, end_time: 20, min_events: 2}
  scenarios:
    s1:
      causes: ['1.1', '1.2', '1.3', '2.1', '2.2', '2.3']
      beta: [0.8, 0.5, 1, 1, 1, 1.1]
      alpha: [3.3, 2.23, 7, 4, 2, 2.7]
    s2:
      causes: ['1.1', '1.2', '1.3', '2.1', '2.2', '2.3']
      beta: [1.2, 0.9, 1, 1, 2, 1.2]
      alpha: [14.56, 10.37, 12, 4, 20, 10.92]
    s3:
      causes: ['1.1', '1.2', '1.3', '2.1', '2.2', '2.3']
      beta: [1.2, 1.1, 1.2, 1.5, 1.8, 1.6]
      alpha: [10.92, 13.49, 12.74, 17.89, 21.97, 12.07]
    s4:
      causes: ['1.1', '1.2', '2.1', '2.2', '2.3', '3.1', '3.2']
      beta: [2, 0.4, 0.6, 0.7, 1.5, 0.4, 0.8]
      alpha: [8, 4.97, 12.07, 12.21, 8.94, 9.94, 7.69]
    s5:
      causes: ['1.1', '1.2', '2.1', '2.2', '2.3', '3.1', '3.2']
      beta: [0.8, 0.8, 0.6, 0.3, 1.1, 0.5, 1.3]
      alpha: [4.39, 8.24, 9.05, 4.67, 8.1, 8.94, 7.37]
    s6:
      causes: ['1.1', '1.2', '2.1', '2.2', '2.3', '3.1', '3.2']
      beta: [2, 1.1, 1.2, 1.1, 1.5, 1.1, 1.2]
      alpha: [8, 40.48, 72.82, 40.48, 8.94, 80.96, 25.49]
  estimators:
    mle: {name: plp_mle}
    jeffreys: {name: plp_jeffreys}
  replications: 50000
  seed: 1
  level: 0.95

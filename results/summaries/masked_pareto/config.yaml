replications: 100000
seed: 1
level: 0.95
only: [q0.2, q0.4, q0.6, q0.8, p0.2, p0.4, p0.6, p0.8]
keep_estimates: false
exact: true
target_mcse: {}
study:
  name: masked_pareto
  aims: Compare maximum likelihood with Bayes estimates under an entropy loss for
    two Pareto competing risks in a progressively censored test, as more causes are
    masked (q) or more survivors are withdrawn (p).
  generator:
    name: masked_pareto
    theta: [0.8, 0.6]
    tau: 1
    units: 20
    failures: 10
    removal_probability: 0.1
    masking: 0.1
    mission_time: 1.2
  scenarios:
    q0.2: {masking: 0.2}
    q0.4: {masking: 0.4}
    q0.6: {masking: 0.6}
    q0.8: {masking: 0.8}
    p0.2: {removal_probability: 0.2}
    p0.4: {removal_probability: 0.4}
    p0.6: {removal_probability: 0.6}
    p0.8: {removal_probability: 0.8}
  estimators:
    mle: {name: pareto_mle}
    bayes:
      name: pareto_bayes
      a: [6, 5]
      b: [7, 8]
      loss_p: 1.05
      loss_q: 1
  replications: 100000
  seed: 1
  level: 0.95

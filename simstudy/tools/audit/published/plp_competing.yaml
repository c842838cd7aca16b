title: Objective Bayesian Inference for Repairable System Subject to Competing Risks
citation: Pollo, Tomazella, Gilardoni, Ramos, Nicola and Louzada, arXiv:1804.06466
file: plp_competing.csv
replications: 1000000
studies:
  plp_competing: {}
tables:
  II:
    caption: MRE and MSE. The three other estimators share one estimate, printed as Bayes.
    rows: [parameter, estimator]
    columns: [scenario, measure]
    labels: &labels
      {s1: Scenario 1, s2: Scenario 2, s3: Scenario 3, s4: Scenario 4, s5: Scenario 5,
       mre: MRE, mse: MSE, mle: MLE, reference: Bayes}
  III:
    caption: Coverage of 95% intervals.
    rows: [parameter, estimator]
    columns: [scenario]
    labels: {<<: *labels, cmle: CMLE, jeffreys: Jeffreys, reference: Reference}
corrections:
  min_events:
    stated: Failure counts are Poisson.
    used: Only data with at least two failures of every cause.
    evidence: >-
      The count is unbiased, yet its printed MRE is 1.2306 at α = 2.75. Given two failures or more,
      the exact MRE is 1.2312.
    undo: {overrides: {generator.min_events: 0}}
  s4_alpha:
    cells: {scenario: s4, parameter: "*_1"}
    stated: α₁ = 6.59 in scenario 4.
    used: α₁ = 6.5663, which is 0.5 × 5^1.6.
    evidence: >-
      The printed Wald and Jeffreys coverages are 0.8943 and 0.9636. The exact ones are 0.8944 and
      0.9635 with 6.5663, and 0.8956 and 0.9627 with 6.59. The gaps are about four of the paper's
      standard errors, so this is the least certain correction.
    undo: {overrides: {scenarios.s4.alpha: [6.59, 15.12]}}

generator: {name: masked_pareto, theta: [0.8, 0.6], units: 20, failures: 10, removal_probability: 0.2, masking: 0.3}
estimators:
  bayes: {name: pareto_bayes, a: [6, 5], b: [7, 8]}
replications: 3000

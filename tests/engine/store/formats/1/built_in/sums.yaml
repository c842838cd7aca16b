generator: {name: power_law, beta: [1, 1, 1], alpha: [5, 5, 5], end_time: 1, min_events: 3}
estimators:
  mle: {name: plp_mle}
  reference: {name: plp_reference, estimands: [mtbf@1]}
replications: 20

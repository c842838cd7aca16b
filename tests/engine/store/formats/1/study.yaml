generator: {name: stored_model:Draw}
grid: {n: [2, 4]}
estimators:
  mean: {name: stored_model:Mean}
  noisy: {name: stored_model:noisy}
baseline: mean
null_values: {mu: 0}
replications: 150

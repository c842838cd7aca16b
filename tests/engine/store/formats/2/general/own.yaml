generator: {name: "own_model:draw", units: 12}
estimators:
  rate: {name: "own_model:rate"}
  total_time: {name: "own_model:TotalTime"}
  mle: {name: mle, distribution: exponential}
baseline: rate

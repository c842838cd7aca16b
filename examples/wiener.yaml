# Wiener degradation: each "unit" is an independent increment over the time dt.
generator:
  name: lifetimes
  distribution: normal
  define: {mu: "drift * dt", sigma: "volatility * sqrt(dt)"}
  bounds: {drift: positive, volatility: positive}
  parameters: {drift: 2, volatility: 0.4}
  covariates: {dt: {values: [0.25, 0.25, 0.5]}}
  units: 60
  estimands: {mean_life: "10 / drift"}   # the mean time to reach a threshold of 10
estimators:
  mle: {name: mle}
replications: 10000

# One-shot devices: each is stored at a temperature, and destroyed by its only test.
generator:
  name: lifetimes
  distribution: weibull
  define: {scale: "exp(a + b * celsius)"}
  parameters: {shape: 1.3, a: 5, b: -0.05}
  plan: {inspections: [], censoring: {times: [10, 20, 30]}}   # the ages at which they are tested
  samples:
    cool: {covariates: {celsius: 35}}
    warm: {covariates: {celsius: 45}}
    hot: {covariates: {celsius: 55}}
  estimands: {reliability: "reliability(10, celsius=25)"}
grid:
  units: [60, 300]
estimators:
  mle: {name: mle}
replications: 2000

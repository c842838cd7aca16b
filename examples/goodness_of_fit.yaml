# The size and the power of four tests of the Weibull law.
generator: {name: lifetimes}
scenarios:
  weibull: {distribution: weibull, parameters: {shape: 1.5, scale: 2}}
  lognormal: {distribution: lognormal, parameters: {mu: 0, sigma: 1}}
grid:
  units: [20, 50]
estimators:
  test:
    name: goodness_of_fit
    distribution: weibull
    statistic: [kolmogorov_smirnov, cramer_von_mises, anderson_darling, correlation]
labels: {kolmogorov_smirnov: KS, cramer_von_mises: CvM, anderson_darling: AD}
replications: 10000

# Nine ways to estimate the two parameters of a law that is typed as a formula.
generator:
  name: lifetimes
  distribution: {cdf: "(1 - exp(-lambda * t))^alpha"}
  parameters: {alpha: 2, lambda: 1}
grid:
  units: [20, 50, 100, 200]
estimators:
  MLE: {name: mle}
  MPS: {name: spacings}
  MOM: {name: moments}
  LM: {name: l_moments}
  PC: {name: percentiles}
  OLS: {name: least_squares}
  WLS: {name: weighted_least_squares}
  CvM: {name: cramer_von_mises}
  AD: {name: anderson_darling}
labels: {units: {text: n, tex: n}}
replications: 5000

# Dey, Menezes and Mazucheli (Journal of Data Science 17, 2019) compare eleven estimators of the
# unit-gamma law. Their Table 2 divides the bias and the RMSE by the true value.
generator:
  name: lifetimes
  distribution: {survival: "gamma_cdf(-beta * log(t), alpha)", support: [0, 1]}
  parameters: {alpha: 0.5, beta: 0.5}
grid:
  units: [20, 50, 100, 200]
estimators:
  MLE: {name: mle}
  MPS: {name: spacings}
  MOM: {name: moments}
  OLS: {name: least_squares}
  WLS: {name: weighted_least_squares}
  CvM: {name: cramer_von_mises}
  AD: {name: anderson_darling}
  ADR: {name: anderson_darling, tail: right}
  AD2L: {name: anderson_darling, tail: left, order: 2}
  AD2R: {name: anderson_darling, tail: right, order: 2}
  AD2: {name: anderson_darling, order: 2}
replications: 10000

# The alpha and beta columns of Tables I and II of Almeida, Paixão, Ramos, Tomazella, Louzada and
# Ehlers, "Multiple repairable systems under dependent competing risks with nonparametric Frailty".
aims: >-
  Measure the closed-form Bayes estimators of shape and expected count in fleets whose systems
  differ by a gamma frailty that averages exactly 1 in every fleet.
generator:
  name: power_law
  end_time: 20
  systems: 10
  frailty: {distribution: gamma, variance: 0.5, scaling: calibrated}
scenarios:
  A: {beta: [0.5, 1.0], alpha: [5, 13.33]}  # the paper states beta = (1.2, 0.7)
  B: {beta: [0.75, 1.25], alpha: [9.46, 12.69]}
grid:
  frailty.variance: [0.5, 1, 5]
  systems: [10, 50, 100]
estimators:
  bar_lev: {name: plp_bar_lev, zeta: 2}
replications: 50000
seed: 1

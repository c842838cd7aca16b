# The eta column of Tables I and II of Almeida, Paixão, Ramos, Tomazella, Louzada and Ehlers,
# "Multiple repairable systems under dependent competing risks with nonparametric Frailty".
# The paper's size: replications=50000 study.estimators.dpm.sweeps=10000 study.estimators.dpm.burn_in=5000
aims: >-
  Measure how well the Dirichlet-process mixture recovers the variance of a fleet's frailties,
  against both the fleet's own variance and the nominal one.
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
  dpm: {name: frailty_dpm, sampler: hmc, sweeps: 2500, burn_in: 500}
replications: 500
seed: 1

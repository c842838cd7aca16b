replications: 500
seed: 1
level: 0.95
only: [A/frailty.variance=0.5/systems=10, A/frailty.variance=0.5/systems=50, A/frailty.variance=0.5/systems=100,
  A/frailty.variance=1/systems=10, A/frailty.variance=1/systems=50, A/frailty.variance=1/systems=100,
  A/frailty.variance=5/systems=10, A/frailty.variance=5/systems=50, A/frailty.variance=5/systems=100,
  B/frailty.variance=0.5/systems=10, B/frailty.variance=0.5/systems=50, B/frailty.variance=0.5/systems=100,
  B/frailty.variance=1/systems=10, B/frailty.variance=1/systems=50, B/frailty.variance=1/systems=100,
  B/frailty.variance=5/systems=10, B/frailty.variance=5/systems=50, B/frailty.variance=5/systems=100]
keep_estimates: false
exact: true
target_mcse: {}
study:
  name: plp_frailty_dpm
  aims: Measure how well the Dirichlet-process mixture recovers the variance of a
    fleet's frailties, against both the fleet's own variance and the nominal one.
  generator:
    name: power_law
    end_time: 20
    systems: 10
    frailty: {distribution: gamma, variance: 0.5, scaling: calibrated}
  scenarios:
    A:
      beta: [0.5, 1]
      alpha: [5, 13.33]
    B:
      beta: [0.75, 1.25]
      alpha: [9.46, 12.69]
  grid:
    frailty.variance: [0.5, 1, 5]
    systems: [10, 50, 100]
  estimators:
    dpm: {name: frailty_dpm, sampler: hmc, sweeps: 2500, burn_in: 500}
  replications: 500
  seed: 1
  level: 0.95

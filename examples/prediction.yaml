# Do intervals for a new unit's life, and for the failures to come, keep their level?
generator:
  name: lifetimes
  distribution: weibull
  parameters: {shape: 1.5, scale: 2}
  plan: {end_time: 0.6}
  estimands: [next_lifetime, future_failures@0.5]
grid:
  units: [50, 100, 200]
estimators:
  plug_in: {name: mle}
  calibrated: {name: mle, prediction: calibrated, resamples: 199}
  bayes: {name: bayes, prior: "1 / (shape * scale)"}
labels: {next_lifetime: a new life, future_failures@0.5: future failures, plug_in: plug-in}
replications: 1000

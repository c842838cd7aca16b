# What `simstudy list NAME` shows. The first estimator of a generator is that of its own example.
# An estimator that is not here is shown with `lifetimes`, and with no settings.
lifetimes:
  settings: {distribution: weibull, parameters: {shape: 2, scale: 1}, units: 30, estimands: [quantile@0.1]}
  estimators:
    mle: {interval: profile}
    bayes: {prior: {shape: {gamma: [2, 1]}, scale: reciprocal}}
    best_fit: {distribution: [weibull, lognormal, gamma]}
    likelihood_ratio: {hypothesis: {fixed: {shape: 1}}}
    minimum_distance: {criterion: (u - (i - 0.3) / (n + 0.4))^2}
repairable:
  settings: {intensity: power_law, parameters: {shape: 1.5, scale: 10}, systems: 5, end_time: 50}
  estimators: {mle: {}, trend: {alternative: rising}}
power_law:
  settings:
    {beta: [1.5, 0.8], alpha: [6, 12], end_time: 5, systems: 20, frailty: {distribution: gamma, variance: 0.5}}
  estimators:
    plp_mle: {}
    plp_cmle: {}
    plp_jeffreys: {}
    plp_reference: {}
    plp_bar_lev: {zeta: 2}
    plp_fleet: {}
    frailty_gamma: {}
    frailty_dpm: {sweeps: 2000}
masked_pareto:
  settings: {theta: [0.8, 0.6], tau: 1, units: 20, failures: 10, removal_probability: 0.1, masking: 0.2}
  estimators: {pareto_mle: {}, pareto_bayes: {a: [6, 5], b: [7, 8]}}
poly_weibull:
  settings: {shape: [0.5, 2], scale: [750, 3000], units: 20}
  estimators:
    poly_weibull_mle: {known_shapes: true}
    poly_weibull_bayes: {prior_mean: [1000, 3000], prior_sd: [600, 1500]}
    poly_weibull_type2: {prior_mean: [1000, 3000], prior_sd: [600, 1500]}

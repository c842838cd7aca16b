# Small studies that reach the main branches of every built-in. `estimands` are those whose truths
# are recorded for the generator. Add designs and estimators freely, but edit none: a recorded
# figure belongs to its settings.
one_system:
  generator: {name: power_law, beta: [1.5, 0.8], alpha: [6, 12], end_time: 5, min_events: 2}
  estimands: [beta_1, alpha_2, mu_1, intensity@2, mtbf_1@5, reliability@0.1]
  estimators: &closed_forms
    mle: {name: plp_mle}
    cmle: {name: plp_cmle}
    jeffreys: {name: plp_jeffreys}
    reference: {name: plp_reference}
    bar_lev: {name: plp_bar_lev}
sparse:
  generator: {name: power_law, beta: [1, 2], alpha: [0.7, 2], end_time: 1}
  estimands: [beta_1]
  estimators:
    <<: *closed_forms
    zeta: {name: plp_bar_lev, zeta: 1}
    mle_sums: {name: plp_mle, estimands: [mtbf@1]}
    reference_sums: {name: plp_reference, estimands: [mtbf@1]}
one_cause:
  generator: {name: power_law, beta: 1.3, alpha: 9, end_time: 4, min_events: 3}
  estimands: [mu_1]
  estimators:
    mle: {name: plp_mle, estimands: &derived [mu, intensity@2, mtbf@4, reliability@0.2]}
    cmle: {name: plp_cmle, estimands: *derived}
    jeffreys: {name: plp_jeffreys, estimands: *derived}
    reference: {name: plp_reference, estimands: *derived}
    bar_lev: {name: plp_bar_lev, estimands: *derived}
tree:
  generator: {name: power_law, causes: [a.x, a.y, b], beta: [1.2, 1.2, 1.2], alpha: [4, 6, 5], end_time: 3, systems: 2}
  estimands: [beta, intensity_a@3]
  estimators:
    mle: {name: plp_mle, estimands: &sums [intensity_a@3, mtbf@3, reliability@0.1]}
    cmle: {name: plp_cmle, estimands: *sums}
    jeffreys: {name: plp_jeffreys, estimands: *sums}
    reference: {name: plp_reference, estimands: *sums}
    bar_lev: {name: plp_bar_lev, estimands: *sums}
    fleet: {name: plp_fleet, estimands: *sums}
    mle_leaf: {name: plp_mle, estimands: &leaves [mu, intensity_b@3]}
    reference_leaf: {name: plp_reference, estimands: *leaves}
    mle_common: {name: plp_mle, common_shape: true}
    jeffreys_common: {name: plp_jeffreys, common_shape: true}
    reference_common: {name: plp_reference, common_shape: true}
    jeffreys_common_sums: {name: plp_jeffreys, common_shape: true, estimands: *sums}
unequal_ends:
  generator: {name: power_law, beta: [1.5, 0.8], alpha: [6, 9], end_time: [2, 5, 3]}
  estimands: [alpha_1]
  estimators: *closed_forms
failure_truncated:
  generator: {name: power_law, beta: [1.5, 0.8], alpha: [6, 9], end_time: 5, failures: [9, null, 6]}
  estimands: [alpha_1]
  estimators: *closed_forms
gamma_fleet:
  generator: &fleet {name: power_law, beta: [0.75, 1.25], alpha: [3, 5], end_time: 20, systems: 8, frailty: {variance: 1}}
  estimands: &variances [eta, fleet_variance]
  estimators:
    fleet: {name: plp_fleet}
    gamma: {name: frailty_gamma}
calibrated_fleet:
  generator: {<<: *fleet, min_events: 2, frailty: {variance: 0.5, scaling: calibrated}}
  estimands: *variances
  replications: 4
  estimators:
    softmax: {name: frailty_dpm, sweeps: 120, burn_in: 20}
    chains: {name: frailty_dpm, sweeps: 120, burn_in: 20, chains: 2, prior: {a0: 1, p0: 2}}
    collapsed: {name: frailty_dpm, sampler: collapsed, sweeps: 120, burn_in: 20}
    hmc: {name: frailty_dpm, sampler: hmc, sweeps: 110, burn_in: 10}
quiet_fleet:
  generator: {name: power_law, beta: 1, alpha: 0.3, end_time: 1, systems: 4, frailty: {distribution: lognormal, variance: 0.2, scaling: normalised}}
  estimands: *variances
  estimators:
    fleet: {name: plp_fleet}
    gamma: {name: frailty_gamma}
    softmax: {name: frailty_dpm, sweeps: 120, burn_in: 20}
two_groups:
  generator: {<<: *fleet, frailty: {distribution: two_group, variance: 1, share: 0.2}}
  estimands: *variances
inverse_gaussian:
  generator: {<<: *fleet, frailty: {distribution: inverse_gaussian, variance: 1}}
  estimands: *variances

masked:
  generator: {name: masked_pareto, theta: [0.8, 0.6], units: 20, failures: 10, removal_probability: 0.2, masking: 0.3, mission_time: 1.2}
  estimands: &pareto [theta_1, p, reliability]
  estimators:
    mle: {name: pareto_mle}
    entropy: {name: pareto_bayes, a: [6, 5], b: [7, 8], loss_p: 1.05}
    hpd: {name: pareto_bayes, a: [6, 5], b: [7, 8], loss: mean, interval: hpd}
mostly_masked:
  generator: {name: masked_pareto, prior: {a: [2, 3, 4], b: [3, 3, 3]}, tau: 2, units: 6, failures: 4, masking: 0.7, mission_time: 2.5}
  estimands: *pareto
  estimators: &pareto_defaults
    mle: {name: pareto_mle}
    bayes: {name: pareto_bayes}
planned_removals:
  generator: {name: masked_pareto, theta: [2, 3], causes: [a, b], units: 40, failures: 30, removals: [5, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 5]}
  estimands: [theta_b]
  estimators: *pareto_defaults

complete_test:
  generator: &lives {name: poly_weibull, shape: [0.5, 2], scale: [750, 3000], units: 12, mission_time: 500}
  estimands: &weibull [theta_1, beta_2, reliability]
  replications: 8
  estimators:
    bayes: {name: poly_weibull_bayes, a: [15, 1.9], b: [430, 10575000]}
    approximate: {name: poly_weibull_bayes, prior_mean: [1000, 3000], prior_sd: [600, 1600], quantiles: approximate}
    type2: {name: poly_weibull_type2, a: [15, 1.9], b: [430, 10575000]}
    known_shapes: {name: poly_weibull_mle, known_shapes: true}
    one_risk: {name: poly_weibull_mle, risks: 1}
    mle: {name: poly_weibull_mle}
    narrow_mle: {name: poly_weibull_mle, shape_bounds: [0.7, 3]}
    narrow_type2: {name: poly_weibull_type2, a: [15, 1.9], b: [430, 10575000], shape_bounds: [0.7, 1.5]}
censored_test:
  generator: {<<: *lives, censoring: {time: 1500, failures: 9, random_mean: 3000}}
  estimands: *weibull
  replications: 8
  estimators:
    bayes: {name: poly_weibull_bayes, a: [15, 1.9, 6], b: [430, 10575000, 25000], trim_prior: true}
    known_shapes: {name: poly_weibull_mle, known_shapes: true}
three_risks:
  generator: {name: poly_weibull, shape: [0.5, 2, 1], scale_prior: {a: [15, 1.9, 6], b: [430, 10575000, 25000]}, units: 6, censoring: {time: 100}}
  estimands: [theta_3]
  replications: 8
  estimators:
    bayes: {name: poly_weibull_bayes, a: [15, 1.9, 6], b: [430, 10575000, 25000]}
    known_shapes: {name: poly_weibull_mle, known_shapes: true}

lifetimes_progressive:
  generator: {name: lifetimes, <<: &weibull_law {distribution: weibull, parameters: {shape: 1.5, scale: 2}}, units: 12, plan: {failures: 5, removals: {probability: 0.3}, adaptive_time: 1, group_size: 2}}
  estimands: [shape, mean]
lifetimes_hybrid:
  generator: {name: lifetimes, <<: *weibull_law, units: 12, plan: {failures: 5, removals: equal, end_time: 2, stop: last, entry: 0.5}}
  estimands: [quantile@0.1]
lifetimes_by_unit:
  generator: {name: lifetimes, <<: *weibull_law, units: 12, plan: {removals: [2, 0, 3, 3], censoring: {share: 0.2}, entry: {times: [0, 0.5]}}}
  estimands: [scale]
lifetimes_inspected:
  generator: {name: lifetimes, <<: *weibull_law, units: 12, plan: {inspections: [1, 2, 3], removals: {probability: 0.2}}}
  estimands: [scale]
lifetimes_dependent:
  generator:
    name: lifetimes
    causes: {a: *weibull_law, b: {distribution: weibull, parameters: {shape: 0.7, scale: 3}}}
    masking: {probability: 0.2, candidates: 0.2}
    copula: {family: clayton, theta: 2}
    units: 12
  estimands: [shape_b, reliability@1, mean]

repairable_minimal:
  generator: {name: repairable, <<: &wear {intensity: power_law, parameters: {shape: 2, scale: 1}}, end_time: [3, 4], failures: [null, 9]}
  estimands: [shape, alpha_1, replacement_period@4]
  estimators:
    plp: {name: plp_mle, estimands: [replacement_period@4]}
    plp_bayes: {name: plp_jeffreys, estimands: [replacement_period@4]}
repairable_ara:
  generator: {name: repairable, <<: *wear, repair: {type: ara, rho: 0.4, memory: 2}, systems: 4, end_time: 10, entry: {times: [0, 1]}}
  estimands: [rho]
repairable_ari:
  generator: {name: repairable, <<: *wear, repair: {type: ari, rho: 0.4, memory: all}, systems: 4, failures: 20}
  estimands: [rho]
  estimators:
    trend: {name: trend}
repairable_fleet:
  generator:
    name: repairable
    causes: {a: *wear, b: {intensity: power_law, parameters: {shape: 1.5, scale: 2}}}
    masking: {probability: 0.2}
    repair: {type: ara, rho: 0.3, memory: all}
    maintenance: {every: 2, rho: 0.6}
    covariates: {load: {effect: 0.3, normal: [0, 1]}}
    frailty: {variance: 0.3}
    systems: 20
    end_time: 7
  estimands: [rho_pm, effect_load, eta]
repairable_grouped:
  generator: {name: repairable, <<: *wear, systems: 2, windows: [[0, 2], [3, 5]], inspections: [1, 4]}
  estimands: [scale]
general_complete:
  generator: {name: lifetimes, <<: *weibull_law, units: 12, estimands: [reliability@1]}
  estimands: [shape]
  estimators:
    mle: {name: mle}
    profile: {name: mle, interval: profile, correction: cox_snell}
    bootstrap: {name: mle, interval: bootstrap, correction: bootstrap, resamples: 20}
    spacings: {name: spacings, interval: wald}
    least_squares: {name: least_squares}
    weighted_least_squares: {name: weighted_least_squares}
    cramer_von_mises: {name: cramer_von_mises}
    anderson_darling: {name: anderson_darling, fixed: {shape: 1.5}}
    best_fit: {name: best_fit, distribution: [weibull, exponential]}
    moments: {name: moments}
    l_moments: {name: l_moments}
    percentiles: {name: percentiles}
    rank_regression: {name: rank_regression}
    minimum_distance: {name: minimum_distance, criterion: "(u - i / n)^2"}
    bootstrap_t: {name: mle, interval: bootstrap_t, side: lower, resamples: 20}
    exact: {name: mle, interval: exact, fixed: {shape: 1.5}}
    likelihood_ratio: {name: likelihood_ratio, hypothesis: {fixed: {shape: 1}}}
    goodness_of_fit: {name: goodness_of_fit, statistic: [anderson_darling, correlation], null_draws: 500}
    bootstrap_fit: {name: goodness_of_fit, null_draws: 0, resamples: 20}
general_predictions:
  generator: {name: lifetimes, <<: *weibull_law, units: 12, plan: {failures: {share: 0.5}}, estimands: [next_lifetime, future_failures@1]}
  estimands: [next_lifetime, future_failures@1]
  estimators:
    mle: {name: mle, prediction: calibrated, resamples: 20}
    jeffreys: {name: bayes, prior: jeffreys, loss: zero_one}
lifetimes_records:
  generator: {name: lifetimes, <<: *weibull_law, units: 5, plan: {records: lower}}
  estimands: [shape]
lifetimes_ranked_sets:
  generator: {name: lifetimes, <<: *weibull_law, units: 6, plan: {ranked_sets: 3}}
  estimands: [shape]
general_masked:
  generator:
    name: lifetimes
    causes: {a: *weibull_law, b: {distribution: weibull, parameters: {shape: 0.7, scale: 3}}}
    masking: {probability: 0.3}
    units: 30
    plan: {end_time: 3, entry: 0.2}
  estimands: [shape_b]
  estimators:
    mle: {name: mle}

bayes:
  generator: {name: lifetimes, <<: *weibull_law, units: 12, estimands: [reliability@1]}
  estimands: [scale]
  estimators:
    mean: {name: bayes, prior: {shape: reciprocal, scale: {lognormal: [0, 1]}}}
    linex: {name: bayes, prior: {shape: {uniform: [1, 3]}, scale: {gamma: [2, 1]}}, loss: {linex: 1}, interval: hpd}
    lindley: {name: bayes, prior: "1 / (shape * scale)", method: lindley}
    tierney_kadane: {name: bayes, prior: "1 / (shape * scale)", method: tierney_kadane}
    mcmc: {name: bayes, prior: "1 / (shape * scale)", method: mcmc, sweeps: 160}

title: >-
  Reliability Analysis of Competing Risks with Masked Failure Causes Based on Progressive Type-II
  Censoring with Random Removals
citation: Bai, Shi and Liu, Journal of Physical Sciences 22, 2017
file: masked_pareto.csv
replications: 1000
note: >-
  1,000 replications are assumed, since none are stated and every coverage is a whole number of
  thousandths. Intervals are read as mean limits. Cells of Table 1 that are blank or were illegible
  in our copy are left out.
studies:
  masked_pareto: {}
tables:
  1: &layout
    caption: Maximum likelihood, by masking level q, at p = 0.1.
    rows: [scenario, parameter]
    columns: [measure]
    labels: &labels
      {q0.2: q = 0.2, q0.4: q = 0.4, q0.6: q = 0.6, q0.8: q = 0.8,
       p0.2: p = 0.2, p0.4: p = 0.4, p0.6: p = 0.6, p0.8: p = 0.8, reliability: R,
       mean: Estimate, mse: MSE, mean_lower: Lower limit, mean_upper: Upper limit, coverage: CP}
  2: {<<: *layout, caption: "Bayes, by masking level q, at p = 0.1."}
  3:
    <<: *layout
    caption: >-
      Maximum likelihood, by removal probability p, at q = 0.1. The column headed SE holds the
      MSE, as the paper's caption says.
    labels: {<<: *labels, mse: SE}
  4: {<<: *layout, caption: "Bayes, by removal probability p, at q = 0.1."}
corrections:
  sample_size:
    stated: 30 units and 15 failures.
    used: 20 units and 10 failures.
    evidence: >-
      At q = 0.2 the printed MSEs of the MLEs of θ₁ and p are 0.1901 and 0.0019. The exact ones are
      0.1925 and 0.0018 with 20 and 10, and 0.1102 and 0.0009 with 30 and 15.
    undo: {overrides: {generator.units: 30, generator.failures: 15}}
explanations:
  - cells: {measure: [mean_lower, mean_upper]}
    text: >-
      Interval limits. The printed intervals are narrower than the printed errors allow. For the MLE
      of θ₁ at q = 0.2 the width is 0.23 and the coverage 0.84, while the RMSE is 0.44. Two
      intervals for p in Table 3 do not hold the mean estimate beside them. We know of no reading
      that gives these limits.
  - cells: {estimator: mle, measure: coverage}
    text: >-
      Coverage of the MLEs. The paper's intervals are not ours, as their limits show. Its
      information matrix also has 0 between two thetas, where masked failures give m₀ / Θ².
  - cells: {estimator: bayes, parameter: reliability}
    text: >-
      Bayes rows for reliability.
      The paper's estimate multiplies a term for each cause, which leaves out their dependence; ours
      uses the joint posterior. That is not known to account for the gap. The printed MSEs, 0.015 to
      0.031, are about three to six times those of the paper's own MLE.
  - cells: {estimator: bayes, parameter: "theta_*", measure: coverage}
    text: >-
      Bayes coverage of the thetas.
      The priors are centred near the true thetas and carry about as much information as the data,
      so our intervals cover them over 99% of the time. The printed 0.90 to 0.94 belong to intervals
      that we cannot reproduce.
  - cells: {estimator: bayes}
    text: >-
      Other Bayes cells. No cause is known. The estimator follows the stated priors and loss, and
      agrees with quadrature of the posterior.

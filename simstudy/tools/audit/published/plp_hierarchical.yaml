title: "A Repairable System Subjected to Hierarchical Competing Risks: Modeling and Applications"
citation: Louzada et al., IEEE Access 2019, doi:10.1109/ACCESS.2019.2954767
file: plp_hierarchical.csv
replications: 50000
note: Cells of Tables 2 and 3 that were illegible in our copy are left out.
studies:
  plp_hierarchical: {}
tables:
  1: &layout
    caption: Maximum likelihood estimates and Wald intervals.
    rows: [parameter]
    columns: [scenario, measure]
    labels:
      {s1: Scenario 1, s2: Scenario 2, s3: Scenario 3, s4: Scenario 4, s5: Scenario 5,
       s6: Scenario 6, bias: Bias, rmse: MSE, coverage: CP 95%}
  2: *layout
  3: &corrected {<<: *layout, caption: Bias-corrected estimates and exact intervals.}
  4: *corrected
corrections:
  min_events:
    stated: Failure counts are Poisson.
    used: Only data with at least two failures of every cause.
    evidence: >-
      The count is unbiased, yet its printed bias is 0.900 at α = 2. Given two failures or more,
      the exact bias is 0.911.
    undo: {overrides: {generator.min_events: 0}}
  mse_is_rmse:
    cells: {measure: rmse}
    stated: The columns headed MSE hold the mean squared error.
    used: They hold its square root.
    evidence: At α = 14.56 the exact MSE is 14.559 and its root is 3.816; 3.815 is printed.
    undo: {measure: mse}
  s1_alpha:
    cells: {scenario: s1, parameter: "*_2.3"}
    stated: α₂.₃ = 2.0 in scenario 1.
    used: α₂.₃ = 2.70, which is 0.1 × 20^1.1.
    evidence: >-
      Its printed bias is 0.659. The exact bias is 0.652 with 2.70 and 0.911 with 2.0; the row
      above, also for α = 2.0, has 0.900.
    undo: {overrides: {scenarios.s1.alpha: [3.30, 2.23, 7, 4, 2, 2.0]}}

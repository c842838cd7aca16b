title: Multiple repairable systems under dependent competing risks with nonparametric Frailty
citation: Almeida, Paixão, Ramos, Tomazella, Louzada and Ehlers
file: plp_frailty.csv
replications: 10000
settings: {eta: frailty.variance}
studies:
  plp_frailty:
    cells: {estimator: bar_lev}
  plp_frailty_dpm:
    cells: {estimator: dpm}
    full: {replications: 50000, estimators.dpm.sweeps: 10000, estimators.dpm.burn_in: 5000}
tables:
  I: &layout
    caption: Scenario A, by frailty variance and number of systems.
    rows: [eta, measure, systems]
    columns: [parameter]
    labels: {bias: Bias, rmse: MSE, coverage: CP 95%, fleet_variance: eta}
  II: {<<: *layout, caption: "Scenario B, by frailty variance and number of systems."}
corrections:
  mse_is_rmse:
    cells: {measure: rmse}
    stated: The rows headed MSE hold the mean squared error.
    used: They hold its square root.
    evidence: >-
      With α = 5 and 10 systems the exact MSE is 0.5 and its root is 0.7071. Printed for the three
      variances: 0.7035, 0.6996 and 0.7156.
    undo: {measure: mse}
  frailties_average_1:
    stated: The frailties are independent, with mean 1 and variance η.
    used: They average exactly 1 in every fleet, and their expected variance is η.
    evidence: >-
      With α = 5 and 10 systems, independent frailties give an exact coverage of 0.690 at η = 0.5
      and 0.281 at η = 5. Frailties that average 1 give 0.942 at any η; 0.9419 is printed at η = 5.
    undo: {overrides: {generator.frailty.scaling: iid}}
  table_1_beta:
    cells: {scenario: A, parameter: "beta_*"}
    stated: β = (1.2, 0.7) in Table I.
    used: β = (0.5, 1.0).
    evidence: >-
      With m systems the RMSE of β is close to β / √(mα − 2). The printed 0.0225 and 0.0276, for
      100 systems, then give β = 0.50 and 1.01.
    undo: {overrides: {scenarios.A.beta: [1.2, 0.7]}}
  replications:
    stated: 50,000 replications.
    used: The printed cells are allowed the noise of 10,000.
    evidence: >-
      The squared standardised gaps between the 72 printed coverages of α and β and their exact
      values should add to about 72. They add to 75 for 10,000 replications, and 375 for 50,000.
    undo: {replications: 50000}
  coverage_of_fleet_variance:
    cells: {parameter: fleet_variance}
    stated: The η column gives the coverage of η.
    used: It gives the coverage of each fleet's own variance. Its bias and RMSE are against η.
    evidence: >-
      The interval describes the fleet at hand, whose variance scatters widely about η. It holds η
      far less often than the printed 0.83 to 0.95.
    undo: {parameter: eta}
explanations:
  - cells: {estimator: dpm, systems: 10}
    text: >-
      With 10 systems the prior of the mixture matters, and the paper does not give its
      hyperparameters. Ours are the defaults of frailty_dpm.
  - cells: {estimator: dpm}
    text: >-
      No cause is known. The paper gives neither its hyperparameters nor its sampler's settings,
      and the errors of η are skewed, so that a short run's MCSE is itself rough.

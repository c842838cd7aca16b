generator: {name: fast_life:Draw, units: 10, mean: 2}
grid:
  units: [5, 20]
estimators:
  chi_square: {name: fast_life:ChiSquare}
  median: {name: fast_life:Median}
replications: 1000000

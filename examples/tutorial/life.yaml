generator: {name: life:draw, units: 10, mean: 2}
grid:
  units: [5, 20]
estimators:
  chi_square: {name: life:chi_square}
  median: {name: life:median}
replications: 10000

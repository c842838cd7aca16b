# 22 units each run one mission. How often does the test show a reliability of 0.9 with 90% confidence?
generator:
  name: lifetimes
  distribution: weibull
  parameters: {shape: 2}
  define: {scale: "(-log(R))^(-1 / shape)"}
  bounds: {R: [0, 1]}
  units: 22
  plan: {end_time: 1}
grid:
  parameters.R: [0.9, 0.96, 0.99]
estimators:
  chi_square: {name: mle, fixed: {shape: 2}, interval: exact, side: lower}
null_values: {R: 0.9}
level: 0.9
replications: 20000

generator:
  name: repairable
  intensity: power_law
  parameters: {shape: 2, scale: 3}
  repair: {type: ara, rho: 0.4, memory: all}
  systems: 4
  end_time: 10
estimators:
  minimal: {name: mle, repair: minimal}

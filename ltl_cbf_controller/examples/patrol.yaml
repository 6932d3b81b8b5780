# A guard robot visits three posts for ever and keeps off the lawn.
workspace: {min: [0, 0], max: [10, 10]}
robots:
  guard: {start: [1, 1], max_speed: 1.0, radius: 0.2}
regions:
  gate: {center: [8.5, 1.5], radius: 0.6}
  shed: {center: [8.5, 8.5], radius: 0.6}
  porch: {center: [1.5, 8.5], radius: 0.6}
  lawn: {min: [3, 3], max: [7, 7]}
formula: G F gate & G F shed & G F porch & G !lawn

# Whichever cleaner is best placed takes each spill.
workspace: {min: [0, 0], max: [12, 8]}
robots:
  c1: &cleaner {start: [1, 1], max_speed: 0.8, radius: 0.2}
  c2: {<<: *cleaner, start: [11, 1]}
  c3: {<<: *cleaner, start: [6, 7]}
regions:
  oil: {center: [2, 6], radius: 0.4}
  water: {center: [9, 4], radius: 0.4}
  flour: {center: [4.5, 1.5], radius: 0.4}
  rack: {min: [4, 3.5], max: [7.5, 4.5]}
obstacles: [rack]
formula: F any.oil & F any.water & F any.flour
deadlines: {any.oil: 15}

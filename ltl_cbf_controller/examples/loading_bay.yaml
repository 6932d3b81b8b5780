# Four robots each load once at the end of a bay that is one robot wide, and leave. They queue.
workspace: {min: [0, 0], max: [9, 6]}
robots:
  r1: &cart {model: unicycle, start: [4, 1, 1.57], max_speed: 0.8, max_turn_rate: 1.5,
             max_accel: 0.8, radius: 0.25}
  r2: {<<: *cart, start: [5, 1, 1.57]}
  r3: {<<: *cart, start: [6, 1, 1.57]}
  r4: {<<: *cart, start: [5, 5, -1.57]}
regions:
  pick: {center: [0.5, 3], radius: 0.3}
  out: {min: [7, 0], max: [9, 6]}
  south: {min: [0, 1.5], max: [2.5, 2.55]}
  north: {min: [0, 3.45], max: [2.5, 4.5]}
obstacles: [south, north]
actions:
  load: {in: pick, seconds: 3}
formula:
  - F(r1.load & F G r1.out)
  - F(r2.load & F G r2.out)
  - F(r3.load & F G r3.out)
  - F(r4.load & F G r4.out)
controller: {rate: 20}

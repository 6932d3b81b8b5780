# Rules alone, and three carriers that wait for jobs. A simulation sends six.
workspace: {min: [0, 0], max: [12, 7]}
robots:
  r1: &carrier {model: unicycle, start: [3, 1.5, 0], max_speed: 1.0, max_turn_rate: 2.5, max_accel: 1.5, radius: 0.2}
  r2: {<<: *carrier, start: [3, 3.5, 0]}
  r3: {<<: *carrier, start: [3, 5.5, 0]}
regions:
  shelf1: {center: [0.8, 1.5], radius: 0.45}
  shelf2: {center: [0.8, 5.5], radius: 0.45}
  desk1: {center: [11.2, 1.5], radius: 0.45}
  desk2: {center: [11.2, 5.5], radius: 0.45}
  rack: {min: [5.5, 2], max: [6.5, 5]}
  wet: {center: [9, 3.5], radius: 0.8}
obstacles: [rack]
actions:
  load: {in: [shelf1, shelf2], seconds: 2}
  unload: {in: [desk1, desk2], seconds: 2}
formula: G !any.wet
controller: {rate: 20}
simulation:
  jobs:
    - {at: 1, name: parcel, formula: F(shelf1 & load & F(desk2 & unload))}
    - {at: 3, name: crate, formula: F(shelf2 & load & F(desk1 & unload))}
    - {at: 4, name: puddle, formula: F wet}
    - {at: 6, name: box, formula: F(shelf1 & load & F(desk1 & unload))}
    - {at: 8, name: letter, formula: F(shelf2 & load & F(desk2 & unload))}
    - {at: 10, name: look, pose: [8, 6.3, 3.14], within: 40, priority: 1}

# A differential-drive courier fetches a parcel, delivers it in time and parks.
workspace: {min: [0, 0], max: [10, 8]}
robots:
  courier: {model: unicycle, start: [1, 1, 0], max_speed: 0.8, max_turn_rate: 2.0, radius: 0.2}
regions:
  store: {center: [8.5, 1.5], radius: 0.5}
  desk: {center: [8.5, 6.5], radius: 0.5}
  dock: {center: [1, 6.5], radius: 0.5}
  counter: {min: [5, 3.6], max: [10, 4.4]}
  shelf: {polygon: [[2.5, 4], [3.2, 4], [3.2, 7], [5, 7], [5, 8], [2.5, 8]]}
obstacles: [counter, shelf]
formula:
  - F(store & F(desk & F G dock))
  - "!desk U store" # never arrive empty-handed
deadlines: {desk: 45}

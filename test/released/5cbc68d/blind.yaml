# A lidar with a blind sector, off the centre, and a door that an input opens.
workspace: {min: [0, 0], max: [3, 2]}
robots:
  r1: {model: unicycle, start: [1, 1, 2.5], max_speed: 1, max_turn_rate: 3, max_accel: 2,
       radius: 0.15, lidar: {range: 3, fov: 4.2, mount: [0.1, 0, 0]}}
regions:
  hall: {min: [2, 0], max: [3, 2]}
  post: {center: [1.6, 0.8], radius: 0.1}
obstacles: [post]
inputs: {go: {}}
formula: F hall & (!hall W go)
controller: {rate: 10}
simulation:
  inputs: {go: {0.5: true}}

# Scans, an input, both kinds of action and a recurring deadline, with a surprise and a person.
workspace: {min: [0, 0], max: [4, 3]}
robots:
  r1: {model: unicycle, start: [0.6, 1, 0], max_speed: 1.2, max_turn_rate: 3, max_accel: 2,
       max_turn_accel: 8, radius: 0.15, lidar: {range: 2.5}}
regions:
  shelf: {center: [3.3, 1], radius: 0.35}
  desk: {center: [3.3, 2.2], radius: 0.35}
inputs: {call: {}}
actions:
  load: {in: shelf, seconds: 0.4, service: gripper/close}
  hand_over: {in: desk, seconds: 0.4}
formula: G(call -> F(load & F hand_over))
deadlines: {hand_over: {after: call, within: 30}}
controller: {rate: 10, obstacle_speed: 0.5}
simulation:
  inputs: {call: {0.3: true, load: false}}
  failures: {load: 1}
  surprises: [{center: [1.9, 0.9], radius: 0.15}]
  people: [{path: [[0.5, 2.6], [1.5, 2.6]], speed: 0.4}]

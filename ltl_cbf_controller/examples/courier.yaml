# On a call, a robot fetches a parcel from the next room. One door is shut, and someone walks about.
workspace: {min: [0, 0], max: [8, 5]}
robots:
  r1: {model: unicycle, start: [1, 1], max_speed: 0.8, max_turn_rate: 2, max_accel: 1.2,
       radius: 0.2, lidar: {range: 2.5}}
regions:
  desk: {center: [1, 1], radius: 0.4}
  shelf: {center: [7, 1], radius: 0.4}
  wall: {min: [4.9, 1.5], max: [5.1, 3.5]}
obstacles: [wall]
inputs: {call: {initially: false}}
actions:
  load: {in: shelf, seconds: 3, service: gripper/close}
  hand_over: {in: desk, seconds: 2}
formula: G(call -> F(load & F hand_over))
controller: {rate: 20, obstacle_speed: 0.8}
simulation:  # what the robot does not know
  inputs: {call: {1: true, load: false}}
  surprises: [{min: [4.95, 0], max: [5.05, 1.5]}]
  people: [{path: [[2.8, 4.5], [2.8, 0.5]], speed: 0.7}]

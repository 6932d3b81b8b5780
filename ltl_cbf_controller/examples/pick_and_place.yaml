# A robot fetches a parcel each time that the button at the desk is pressed. The gripper fails once.
workspace: {min: [0, 0], max: [8, 6]}
robots:
  r1: {model: unicycle, start: [1, 1, 0], max_speed: 1.0, max_turn_rate: 2.5, max_accel: 1.5, max_turn_accel: 5, radius: 0.2}
regions:
  home: {center: [1, 1], radius: 0.4}
  shelf: {center: [2, 5], radius: 0.4}
  desk: {center: [7, 3], radius: 0.4}
inputs:
  call: {initially: false}
actions:
  load: {in: shelf, seconds: 2, yaw: 1.57, service: gripper/close}
  unload: {in: desk, seconds: 1, service: gripper/open}
formula:
  - G(call -> F(load & F unload))
  - G(unload -> F home)
deadlines:
  unload: {after: call, within: 30}
controller: {rate: 20}
simulation:
  inputs: {call: {2: true, 2.2: false, 30: true, 30.2: false}}
  failures: {load: 1}

# A patrol that stops to look, and charges when its battery is low.
workspace: {min: [0, 0], max: [8, 6]}
robots:
  r1: {model: unicycle, start: [1, 1, 0], max_speed: 1.0, max_turn_rate: 2.5, radius: 0.2}
regions:
  door: {center: [2, 5], radius: 0.4}
  window: {center: [7, 5], radius: 0.4}
  dock: {center: [5, 0.6], radius: 0.2}
inputs:
  low: {topic: battery/low}
actions:
  check_door: {in: door, seconds: 2}
  check_window: {in: window, seconds: 2}
  charge: {in: dock, seconds: 6, yaw: -1.57}
formula:
  - G F check_door & G F check_window
  - G(low -> (!(check_door | check_window) U charge))
controller: {rate: 20}
simulation:
  inputs: {low: {20: true, charge: false}}

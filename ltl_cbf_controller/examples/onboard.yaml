# Three robots with controllers of their own, on Wi-Fi that fails. Two of them take turns in a
# door. The others go on while one is cut off.
workspace: {min: [0, 0], max: [9, 6]}
robots:
  ada: {start: [1, 2, 0], model: unicycle, max_speed: 0.8, max_turn_rate: 2, max_accel: 1, radius: 0.2}
  bob: {start: [8, 2, 3.1], model: unicycle, max_speed: 0.8, max_turn_rate: 2, max_accel: 1, radius: 0.2}
  cyd: {start: [1, 5.2, 0], model: unicycle, max_speed: 0.8, max_turn_rate: 2, max_accel: 1, radius: 0.2}
regions:
  south_wall: {min: [4.4, 0], max: [4.6, 1.4]}
  north_wall: {min: [4.4, 2.6], max: [4.6, 6]}
  door: {min: [3.7, 1], max: [5.3, 3]}
  west: {center: [1, 2], radius: 0.5}
  east: {center: [8, 2], radius: 0.5}
  desk: {center: [1, 5.2], radius: 0.4}
  shelf: {center: [3.6, 5.2], radius: 0.4}
obstacles: [south_wall, north_wall]
formula:
  - F G ada.east & F G bob.west & G !(ada.door & bob.door)
  - G F cyd.desk & G F cyd.shelf
controller: {rate: 20, delay: 0.1, pose_error: 0.01, onboard: true}
simulation:
  network:
    - {delay: 0.03, jitter: 0.05, loss: 10}
    - {cut: ada, from: 3, until: 13}

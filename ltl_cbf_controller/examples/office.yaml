# A robot does its rounds among people, in an office where a door is shut and a trolley stands about
workspace: {min: [0, 0], max: [12, 8]}
robots:
  porter:
    model: unicycle
    start: [1, 1.5, 0]
    max_speed: 0.7
    max_turn_rate: 1.9
    max_accel: 0.9
    max_turn_accel: 4.0
    radius: 0.18
    lidar: {range: 5}
regions:
  mail: {center: [1, 1.5], radius: 0.4}
  desk: {center: [10.5, 1.5], radius: 0.4}
  printer: {center: [2, 6.8], radius: 0.4}
  wall_south: {min: [7.9, 0], max: [8.1, 1]}
  wall_middle: {min: [7.9, 2.2], max: [8.1, 5.2]}
  wall_north: {min: [7.9, 6.8], max: [8.1, 8]}
  table: {min: [0, 3.6], max: [2.5, 4.4]}
obstacles: [wall_south, wall_middle, wall_north, table]
formula: F(desk & F(printer & F G mail))
controller: {rate: 20, obstacle_speed: 1.0}
simulation:  # the robot knows nothing of this
  surprises:
    - {min: [7.95, 1], max: [8.05, 2.2]}
    - {min: [9.3, 3.6], max: [10.3, 4.2]}
  people:
    - {path: [[4, 7], [4, 0.8]], speed: 0.8}
    - {path: [[6.8, 0.8], [5.5, 7.2]], speed: 0.6}

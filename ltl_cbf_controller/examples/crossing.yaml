# Two carts swap sides over a bridge that carries one at a time.
workspace: {min: [0, 0], max: [10, 6]}
robots:
  red: {start: [1, 3], max_speed: 1.0, radius: 0.2}
  blue: {start: [9, 3], max_speed: 1.0, radius: 0.2}
regions:
  east_bank: {center: [9, 5], radius: 0.5}
  west_bank: {center: [1, 1], radius: 0.5}
  bridge: {min: [4, 2.2], max: [6, 3.8]}
  upstream: {min: [4, 3.8], max: [6, 6]}
  downstream: {min: [4, 0], max: [6, 2.2]}
obstacles: [upstream, downstream]
formula:
  - F red.east_bank & F blue.west_bank
  - G !(red.bridge & blue.bridge)

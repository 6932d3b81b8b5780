# Both models, a map, every shape, a disjunction, and each kind of topic.
map: floor.yaml
robots:
  cart:
    model: unicycle
    start: [0.6, 1.0, 0.5]
    max_speed: 1.5
    max_turn_rate: 3
    radius: 0.15
    ros: {pose_topic: cart/odom, pose_type: Odometry, cmd_type: TwistStamped, origin: [0.6, 1.0, 0.5]}
  puck: {start: [3.4, 1.1], max_speed: 1.5, radius: 0.15}
regions:
  east: {center: [3.4, 2.2], radius: 0.3}
  west: {polygon: [[0.3, 1.8], [1.0, 1.8], [0.6, 2.6]]}
  bridge: {min: [1.6, 0], max: [2.4, 3]}
  post: {center: [2.9, 1.7], radius: 0.1}
obstacles: [post]
formula:
  - F cart.east & F G puck.west
  - G !(cart.bridge & puck.bridge)
controller: {rate: 10, effort: {puck: [1, 2]}}

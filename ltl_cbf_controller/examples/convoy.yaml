# Three trucks pass a gate and stay in radio range of each other.
workspace: {min: [0, 0], max: [12, 8]}
robots:
  front: {start: [3, 2], max_speed: 1.0, radius: 0.2}
  middle: {start: [2, 2], max_speed: 1.0, radius: 0.2}
  rear: {start: [1, 2], max_speed: 1.0, radius: 0.2}
regions:
  yard: {min: [8.5, 4.5], max: [11.5, 7.5]}
  south_fence: {min: [5.9, 0], max: [6.1, 3.3]}
  north_fence: {min: [5.9, 4.7], max: [6.1, 8]}
obstacles: [south_fence, north_fence]
propositions:
  front_link: distance(front, middle) <= 1.5
  rear_link: distance(middle, rear) <= 1.5
formula: F all.yard & G(front_link & rear_link)

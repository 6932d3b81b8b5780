# The case study in turtlesim's window: seven times as large, and five times as slow.
workspace: {min: [0, 0], max: [11.08, 11.08]}
robots:
  r1: {start: [1.34, 6.9], max_speed: 1.4, ros: {pose_type: turtlesim}}
  r2: {start: [1.34, 6.9], max_speed: 1.4, ros: {pose_type: turtlesim}}
regions:
  A: {center: [8.2, 8.3], radius: 1.4}
  B: {center: [6.8, 2.7], radius: 1.4}
  O: {center: [5.54, 5.85], radius: 1.26}
propositions:
  C: distance(r1, r2) <= sqrt(7 * (r2.x - 1.27))
formula: F r1.A & F r2.B & G(!any.O & C)
deadlines: {r2.B: 10, r1.A: 20}

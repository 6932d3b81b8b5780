# Three guards rest in turn, and two are always at their post.
workspace: {min: [0, 0], max: [8, 7]}
robots:
  g1: &guard {start: [3, 6], max_speed: 1.0, max_accel: 1.5, radius: 0.2}
  g2: {<<: *guard, start: [4, 6]}
  g3: {<<: *guard, start: [5, 6]}
groups:
  guards: [g1, g2, g3]
regions:
  post: {min: [2.5, 5], max: [5.5, 7]}
  lounge: {center: [4, 2], radius: 0.6}
propositions:
  manned: count(guards, post) >= 2
formula: G manned & G F g1.lounge & G F g2.lounge & G F g3.lounge
controller: {rate: 20}

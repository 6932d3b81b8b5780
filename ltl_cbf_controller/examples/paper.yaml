# The case study at the paper's pace, with its two smooth barriers. The guards set the speed, so
# the robots use their windows and spend less effort.
robots:
  r1: {start: [-0.38, 0.1], max_speed: 1.0}
  r2: {start: [-0.38, 0.1], max_speed: 1.0}
regions:
  A: {center: [0.6, 0.3], radius: 0.2}
  B: {center: [0.4, -0.5], radius: 0.2}
  O: {center: [0.22, -0.05], radius: 0.18}
propositions:
  C: distance(r1, r2) <= sqrt(r2.x + 0.39)
formula: F r1.A & F r2.B & G(!any.O & C)
deadlines: {r2.B: 2, r1.A: 4}
controller: {pace: window, composition: smooth}

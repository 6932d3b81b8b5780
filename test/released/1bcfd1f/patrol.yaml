# An endless mission with a period, under the paper's smooth composition.
workspace: {min: [0, 0], max: [3, 2]}
robots:
  r: {start: [0.4, 0.4], max_speed: 2, radius: 0.1}
regions:
  a: {center: [0.5, 1], radius: 0.3}
  b: {center: [2.5, 1], radius: 0.3}
  pond: {center: [1.5, 1], radius: 0.2}
formula: G F a & G F b & G !pond
period: 4
controller: {rate: 10, composition: smooth}

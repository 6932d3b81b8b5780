# Two robots that keep to their own halves pass a part from the lathe to the packing table.
workspace: {min: [0, 0], max: [10, 6]}
robots:
  maker: {start: [1, 1], max_speed: 1.0, radius: 0.15}
  packer: {start: [9, 1], max_speed: 1.0, radius: 0.15}
regions:
  lathe: {center: [1, 5], radius: 0.5}
  table: {center: [9, 5], radius: 0.5}
  west: {min: [0, 0], max: [5, 6]}
  east: {min: [5, 0], max: [10, 6]}
propositions:
  together: distance(maker, packer) <= 0.8
formula:
  - F(maker.lathe & F(together & F packer.table))
  - G(maker.west & packer.east)

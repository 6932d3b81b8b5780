# A TurtleBot-sized robot looks into four rooms of a Nav2 map, then returns to its charger.
map: maps/office.yaml
robots:
  bot: {model: unicycle, start: [1, 2.9, 0], max_speed: 0.5, max_turn_rate: 2.0, radius: 0.15}
regions:
  charger: {center: [1, 2.9], radius: 0.3}
  office: {center: [1, 5.2], radius: 0.3}
  lab: {center: [8, 5], radius: 0.3}
  kitchen: {center: [1.2, 1], radius: 0.3}
  archive: {center: [8, 1.2], radius: 0.3}
formula:
  - F office & F lab & F kitchen & F archive
  - F G charger

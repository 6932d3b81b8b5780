image: floor.pgm
resolution: 0.5
origin: [0, 0, 0]
negate: 0
free_thresh: 0.196
occupied_thresh: 0.65

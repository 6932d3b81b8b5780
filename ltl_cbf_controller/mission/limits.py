"""How large a mission may be. Each limit lies well above real use."""

FILE_BYTES = 1_000_000
YAML_NESTING = 20
YAML_VALUES = 100_000  # an alias counts as all that it stands for
ROBOTS = 1_000
REGIONS = 5_000
INPUTS = 10_000
ACTIONS = 10_000
ACTIONS_USED = 250  # by the formula; planning orders them all
SURPRISES = 10_000
PEOPLE = 2_000
POLYGON_VERTICES = 2_000
NAME_LENGTH = 64
FORMULA_LENGTH = 100_000  # all lines together; the same again for all inequalities
INEQUALITY_LENGTH = 2_000
NESTING = 100  # of a formula or inequality; keeps code that recurses on it off Python's limit
EXPONENT = 100
LARGEST_NUMBER = 1e9
SMALLEST_POSITIVE = 1e-6
RATE = 1_000
DELAY = 10
EFFORT_RATIO = 100  # beyond it, a robot hardly uses its dearer input and stalls
RAYS = 20_000  # in one scan; the finest lidars have a fifth of that
MAP_CELLS = 25_000_000
MASK_CORNERS = 2_000_000
TF_FRAMES = 10_000  # in one tree
PROBLEMS = 30  # reading stops after so many

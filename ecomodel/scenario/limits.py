"""How large a scenario may be. Each limit is checked before any memory is asked for."""

MAX_CELLS = 20_000_000
MAX_INDIVIDUALS = 100_000_000
MAX_SAVES = 1_000_000
MAX_REPLICATES = 100_000
FEWEST_VELOCITIES, MAX_VELOCITIES = 9, 2049  # classes, in the kinetic closure of pursuit
MAX_STEPS = 1_000_000_000
MAX_PAIRS = 2_000_000_000  # that one pass over everybody's neighbours looks at

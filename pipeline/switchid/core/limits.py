"""Sizes past which a request is refused at once instead of running for days."""

# A search looks for at most MAX_MODES. A written structure may expand into MAX_REGIONS.
MAX_MODES = 16
MAX_REGIONS = 32
MAX_ORDER = 20
MAX_CHANNELS = 32
MAX_SAMPLES = 5_000_000
MAX_STARTS = 1000
MAX_GUARDS = 1024
MAX_CONDITIONS = 16
MAX_PARAMETERS = 400
# A structure's nonlinear terms, and the operations in all of them. One expression may have
# MAX_PARTS numbers, names and operations once the names under "let" are written out.
MAX_TERMS, MAX_OPERATIONS, MAX_PARTS = 200, 2000, 5000

# So many first outputs set a free run's state, and are not scored. Benchmarks use the same.
STARTING_OUTPUTS = 50

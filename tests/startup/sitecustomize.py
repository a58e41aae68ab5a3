"""Run by each Python process that a test starts: workers, servers and launchers' jobs.

They collect garbage as seldom as the command does, which saves a third of their start.
"""

import atexit
import gc

gc.set_threshold(50_000)
atexit.register(gc.freeze)

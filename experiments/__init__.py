"""One short file per study, and the paper's claims."""

from pathlib import Path

# The page writers were released as programs of this package, and still start by those names.
__path__.append(str(Path(__file__).with_name("former_names")))

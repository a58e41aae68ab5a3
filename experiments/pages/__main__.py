"""Write the README's headlines from the pages as they stand, and measure nothing."""

import sys
from pathlib import Path

from .headlines import headlines
from .writing import exit_code, replace_results

if __name__ == "__main__":
    readme = Path("README.md")
    sys.exit(exit_code(readme, lambda: replace_results(readme, lambda: headlines(Path("docs")))))

"""Run the study ``validation``, and write the tables of ``docs/verdict.md``."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from .writing import exit_code, markdown, replace_results, run_study

# Seeds 0 to 2, 100, 200, 300, 400 to 402 were used in development.
_FRESH_SEED = "seed=403"


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Check the verdict and the choice on new data.")
    parser.add_argument("overrides", nargs="*", help="added to the study, such as seed=1")
    parser.add_argument("--page", type=Path, default=Path("docs/verdict.md"))
    flags = parser.parse_args(arguments)

    def measure() -> str:
        study, command = run_study(["experiment=validation", *(flags.overrides or [_FRESH_SEED])])
        blocks = [f"From `{command}`.", *study.findings.summary]
        for table in study.findings.tables:
            blocks += [table.caption, markdown(table.frame)]
        return "\n\n".join(blocks)

    return exit_code(flags.page, lambda: replace_results(flags.page, measure))


if __name__ == "__main__":
    sys.exit(main())

"""The studies' configs under a bare ``@hydra.main``. Each job notes what it was given.

The one argument is JSON: for each working folder, the command line to run in it.
"""

import json
import sys
from contextlib import chdir
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf


@hydra.main("pkg://switchid.conf", "config", version_base="1.3")
def application(settings):
    folder = Path(HydraConfig.get().runtime.output_dir)
    OmegaConf.save(settings, folder / "config.yaml", resolve=True)


if __name__ == "__main__":
    for folder, arguments in json.loads(sys.argv[1]).items():
        sys.argv[1:] = arguments
        with chdir(folder):
            application()

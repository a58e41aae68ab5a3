import subprocess
import sys

from switchid.files.output_folder import staged

KILLED = """
import os, pathlib, sys
from switchid.files.output_folder import staged
with staged(pathlib.Path(sys.argv[1]), "fit"):
    os._exit(9)
"""


def test_a_killed_commands_draft_is_removed_and_a_running_ones_is_kept(tmp_path):
    subprocess.run([sys.executable, "-c", KILLED, tmp_path], check=False)
    (abandoned,) = tmp_path.iterdir()
    with staged(tmp_path, "fit") as running, staged(tmp_path, "apply"):
        assert (abandoned.exists(), running.exists()) == (False, True)
    assert list(tmp_path.iterdir()) == []

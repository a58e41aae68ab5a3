import subprocess
import sys

import numpy as np
import pytest

from switchid.core.errors import InputError
from switchid.methods.paper.options import PaperOptions

WRONG = {
    "alpha": [0, -1, np.nan, np.inf, "0.1", True, None],
    "beta": [-1, np.nan],
    "tau": [-1e-9, np.nan],
    "switch_probability": [0, 1, np.nan],
    "max_iterations": [0, 2.5, True, 10**7, 10**400],
    "tolerance": [-1, np.nan],
    "state_scale": [0, np.nan, 10**400],
    "perturbation": [-1, np.inf],
    "per_mode_output": [1, None],
    "feedthrough": ["yes"],
    "keep_artefacts": [1, None],
    "rule": ["simpson", None],
    "state_degree": [-1, 1.5, 9, True],
    "state_step": [0, np.nan, "1"],
    "smoothness": [-1, np.nan],
    "initial_cost": [1.0, [], "01", [0, np.nan], [[0, 1]]],
    "mode_cost": [{0: 1}, [0, None]],
    "transition_cost": [[0, 1], [[0, 1]], [[0, 1], [1]], [[0, np.inf], [1, 0]]],
}


@pytest.mark.parametrize("name", vars(PaperOptions()))
def test_a_wrong_value_is_refused_by_name(name):
    for value in WRONG[name]:
        with pytest.raises(InputError, match=f"^{name} must"):
            PaperOptions(**{name: value})


def test_numpy_values_and_lists_give_the_same_options():
    given = PaperOptions(alpha=np.float32(2), max_iterations=np.int64(5), transition_cost=np.eye(2))
    plain = PaperOptions(alpha=2, max_iterations=5, transition_cost=[[1, 0], [0, 1]])
    assert (repr(given), hash(given)) == (repr(plain), hash(plain))


def test_checking_options_loads_no_numerical_library():
    code = "import sys, switchid.methods.paper.options; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

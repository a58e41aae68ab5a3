"""Identify continuous-time linear switched state-space models from sampled data.

The public names are those of ``__init__.pyi``. Each loads on first use, so that ``import switchid``
and ``switchid --help`` stay quick.

Shapes use N samples, K modes, order n, m inputs and p outputs. Time runs down the rows, and modes
count from 0. The examples in the other docstrings go on from this one:

    >>> import numpy as np, switchid
    >>> rng = np.random.default_rng(0)
    >>> t, u, modes = np.arange(600) / 10, rng.normal(size=600), np.arange(600) // 50 % 2
    >>> system = switchid.Model(A=[[[-0.5]], [[-3.0]]], B=[[[1.0]], [[4.0]]], C=[[[1.0]], [[1.0]]])
    >>> y = rng.normal(system.simulate(t, u, modes), 0.01)
    >>> fit = switchid.identify(t, u, y, modes=2, order=1)
"""

from importlib import import_module
from typing import Any

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("switchid")
    if name == "_load_pyfunc":
        # Every logged model names this package as its loader, an address that never moves.
        return import_module("switchid.tracking.pyfunc").FreeRunner.load
    return _load(name)

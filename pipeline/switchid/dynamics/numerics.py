"""What every numerical routine shares: one BLAS thread, and the errors of a bad trial model."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the thread pools are listed)
from threadpoolctl import ThreadpoolController

# What a trial model may raise without there being a fault in the program.
NUMERICAL_FAILURES = (ArithmeticError, np.linalg.LinAlgError)


class Diverged(ArithmeticError):
    """A trial model has no finite likelihood."""


def one_blas_thread() -> AbstractContextManager[Any]:
    """Threaded BLAS sums in another order, which changes the last bits of a result."""
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1)
    return limit


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()

"""Compile the recursions with numba: once per installation, announced, and by one process."""

from switchid.compiled.kernels import entry_point, helper, inner, kernel, routine
from switchid.compiled.signals import check_signals
from switchid.compiled.stack import stack_matrix

__all__ = [
    "check_signals",
    "entry_point",
    "helper",
    "inner",
    "kernel",
    "routine",
    "stack_matrix",
]

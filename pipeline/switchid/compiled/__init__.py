"""Compile the recursions with numba: once per installation, announced, and by one process."""

from switchid.compiled.kernels import helper, inner, kernel
from switchid.compiled.stack import stack_matrix

__all__ = ["helper", "inner", "kernel", "stack_matrix"]

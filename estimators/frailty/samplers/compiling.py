"""The samplers are compiled with fused multiply-adds throughout."""

import simstudy.models.jit
from simstudy.models.jit import F, inlined
from simstudy.models.jit import fused as compiled

__all__ = ["compiled", "inlined", "kernel"]


def kernel(function: F) -> F:
    """Compile and cache a function that Python calls."""
    return simstudy.models.jit.kernel(function, fastmath={"contract"})

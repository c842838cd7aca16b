"""The samplers are compiled with fused multiply-adds throughout."""

import simstudy.compiled
from simstudy.compiled import F, inlined
from simstudy.compiled import fused as compiled

__all__ = ["compiled", "inlined", "kernel"]


def kernel(function: F) -> F:
    """Compile and cache a function that Python calls."""
    return simstudy.compiled.kernel(function, fastmath={"contract"})

"""`make bench`, or `python -m benchmarks [PART ...]`. Run it on an otherwise idle machine.

`python -m benchmarks coverage [MODEL ...]` measures the intervals instead, and times nothing.
"""

import os
import sys
import tempfile
from contextlib import chdir
from importlib import import_module

PARTS = [
    "suite",
    "speed",
    "costs",
    "plain",
    "wrapping",
    "startup",
    "scaling",
    "memory",
    "storage",
    "sampler",
    "fitting",
]


def measure(parts):
    if unknown := set(parts) - set(PARTS):
        sys.exit(
            f"unknown part {unknown.pop()}; choose from {', '.join(PARTS)}, "
            "or give coverage [MODEL ...] alone"
        )
    missed = []
    for part in parts or PARTS:
        module = import_module(f"benchmarks.{part}")
        print(f"\n== {module.__doc__.splitlines()[0]}", flush=True)
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            if not module.main():
                missed.append(part)
    sys.exit(f"\nA requirement was missed in: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle threads would count as CPU time
    if sys.argv[1:2] == ["coverage"]:
        import_module("benchmarks.coverage").main(sys.argv[2:])
    else:
        measure(sys.argv[1:])

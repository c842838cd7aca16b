"""`make bench`, or `python -m benchmarks [PART ...]`. Run it on an otherwise idle machine."""

import os
import sys
import tempfile
from contextlib import chdir
from importlib import import_module

PARTS = ["speed", "plain", "startup", "scaling", "memory", "storage", "sampler", "fitting"]

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle threads would count as CPU time
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"unknown part {unknown.pop()}; choose from {', '.join(PARTS)}")
    missed = []
    for part in sys.argv[1:] or PARTS:
        module = import_module(f"benchmarks.{part}")
        print(f"\n== {module.__doc__.splitlines()[0]}", flush=True)
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            if not module.main():
                missed.append(part)
    sys.exit(f"\nA requirement was missed in: {', '.join(missed)}" if missed else 0)

"""Set a process up for numerical work."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

from simstudy.study.plugins.printing import prints_to_stderr

#: For libraries that are loaded later, and for macOS's Accelerate, which heeds nothing else.
ONE_THREAD = dict.fromkeys(
    ["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


def cores(wanted: int | None = None) -> int:
    """Return the number wanted; by default, and at most under SLURM, the cores allotted."""
    share = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    allotted = int(share) if share.isdigit() else 0
    if wanted is None or wanted < 1:
        from joblib import cpu_count

        wanted = int(cpu_count())  # heeds affinity and cgroups, but not SLURM
    return min(wanted, allotted or wanted)


@contextmanager
def working() -> Iterator[None]:
    """Keep plug-ins' prints off standard output, and give numerical libraries one thread.

    With more threads, their sums would depend on the number of cores.
    """
    _keep_freed_memory()
    with environment(**ONE_THREAD), threadpool_limits(1), prints_to_stderr():
        yield


@contextmanager
def environment(**variables: str) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _keep_freed_memory() -> None:
    # Freeing a large array raises glibc's mmap threshold, as far as 32 MB. It then stops returning
    # smaller ones to the system, which would have to clear their pages again for every block.
    np.empty(30_000_000, dtype=np.uint8)

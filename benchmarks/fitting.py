"""Does fitting a log take time and memory in proportion to its rows?"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

SMALL, LARGE = 100_000, 1_000_000
# Sorting, and caches that no longer hold the arrays, add a little to strict proportion.
ALLOWANCE = 1.5

# A fresh process for each size. A tiny fit comes first, so that imports count for neither.
# The peak is read from Linux's /proc, as getrusage would start from the parent's.
_MEASURE = """
import json, pathlib, re, sys, time
from simstudy.fitting import fit

def peak():
    status = pathlib.Path("/proc/self/status").read_text()
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", status)[1])

fit(sys.argv[1])
memory, start = peak(), time.process_time()
fit(sys.argv[2])
print(json.dumps([time.process_time() - start, peak() - memory]))
"""


def write_log(path, rows):
    """Write a shuffled log with four causes, and ten failures per system with its own end."""
    rng = np.random.default_rng(1)
    ends = rng.uniform(500, 1000, rows // 10)
    system = rng.choice(len(ends), rows, p=ends**1.3 / np.sum(ends**1.3))
    log = {
        "system": np.char.add("unit ", system.astype(str)),
        "time": ends[system] * (1 - rng.random(rows)) ** (1 / 1.3),
        "cause": rng.choice(["1.1", "1.2", "2.1", "2.2"], rows),
        "end": ends[system],
    }
    pd.DataFrame(log).to_csv(path, index=False)
    return path


def measure(folder, rows):
    """Return the CPU seconds and the growth of peak memory in bytes."""
    logs = [write_log(Path(folder) / f"{size}.csv", size) for size in (1000, rows)]
    done = subprocess.run(
        [sys.executable, "-c", _MEASURE, *logs], capture_output=True, text=True, check=True
    )
    return json.loads(done.stdout)


def main():
    with tempfile.TemporaryDirectory() as folder:
        small, large = measure(folder, SMALL), measure(folder, LARGE)
    for rows, (seconds, memory) in ((SMALL, small), (LARGE, large)):
        print(f"fit of {rows:>9,} rows: {seconds:5.1f} CPU s, {memory / 1e6:5.0f} MB above idle")
    time_ratio, memory_ratio = np.divide(large, small)
    limit = ALLOWANCE * LARGE / SMALL
    print(f"ratios: time {time_ratio:.1f}, peak memory {memory_ratio:.1f} (at most {limit:g})")
    return bool(max(time_ratio, memory_ratio) <= limit)

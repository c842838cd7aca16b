"""The cost of checkpoints, and the size of a sharded run."""

import time
from pathlib import Path
from unittest import mock

import simstudy
from benchmarks.measuring import report
from benchmarks.scaling import sweep
from simstudy.engine.store.work import StoredWork

SHARDS, MEASURED = 1000, 50


def share_spent_saving(study, **keys):
    spent, save = [], StoredWork.save

    def timed(work):
        start = time.perf_counter()
        save(work)
        spent.append(time.perf_counter() - start)

    start = time.perf_counter()
    with mock.patch.object(StoredWork, "save", timed):
        simstudy.run(study, n_jobs=1, **keys)
    return sum(spent) / (time.perf_counter() - start)


def sizing():
    """Run a twentieth of 1e9 replications on a twentieth of 1,000 shards, and scale up."""
    scale = SHARDS / MEASURED
    keys = {"only": "s1", "replications": 1e9 / scale, "shards": MEASURED, "output_dir": "sharded"}
    for shard in range(MEASURED):
        simstudy.run(shard=shard, n_jobs=1, **keys)

    def stored():
        files = [path for path in Path("sharded").rglob("*") if path.is_file()]
        return len(files), sum(path.stat().st_size for path in files) / 1e6

    files, megabytes = stored()
    start = time.perf_counter()
    simstudy.merge("sharded")
    seconds = time.perf_counter() - start
    for label, factor in (f"measured, {MEASURED} shards", 1), (f"extrapolated, {SHARDS:,}", scale):
        figures = f"{files * factor:,.0f} files, {megabytes * factor:,.1f} MB"
        print(
            f"s1, 1e6 replications a shard, {label}: {figures}, merged in {seconds * factor:.1f} s"
        )
    print("after the merge: {} files, {:.2f} MB".format(*stored()))


def main():
    long = share_spent_saving("plp_competing", replications=2e7)
    holds = report("share of wall time in checkpoints: plp_competing, 2e7 each", long, most=0.05)
    many = share_spent_saving(sweep(1000))
    holds &= report("share of wall time in checkpoints: 1,000 small scenarios", many, most=0.05)
    sizing()
    return holds

"""Peak memory of a longer run over that of a shorter one."""

from benchmarks.measuring import report, run_cost, run_memory, study_file
from benchmarks.models import lifetimes, regression

# A short run with workers allowed never starts them, so that row compares two that do.
RUNS = [
    ("1e7", "1e8", ["n_jobs=1"]),
    ("1e7", "1e9", ["n_jobs=1"]),
    ("1e8", "1e9", ["n_jobs=2"]),
    ("5e5", "5e6", ["n_jobs=1", "keep_estimates=true"]),
]


def main():
    holds = True
    for short, long, words in RUNS:
        low, high = (run_memory("only=s1", f"replications={n}", *words) for n in (short, long))
        label = f"s1, {' '.join(words)}: {long} replications over {short} ({low / 1e6:.0f} MB)"
        holds &= report(label, high / low, most=1.2)
    for label, (study, short, long) in (lifetimes.MEMORY | regression.MEMORY).items():
        words = study_file(study), "n_jobs=1"
        run_cost(*words, "replications=2")  # Compiling would add to the shorter run's peak.
        low, high = (run_memory(*words, f"replications={n}") for n in (short, long))
        label = f"{label}: {long} replications over {short} ({low / 1e6:.0f} MB)"
        holds &= report(label, high / low, most=1.2)
    return holds

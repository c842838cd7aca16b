"""One random data set, in every layout, format and row order that can hold it, gives one fit."""

import tempfile
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from simstudy.fitting import fit
from tests.data.files.test_formats import WRITERS

FORMATS = WRITERS | {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "tsv": lambda table, path: table.to_csv(path, index=False, sep="\t", decimal=","),
    "parquet": lambda table, path: table.to_parquet(path),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
}


def frame(**columns):
    return pd.DataFrame(columns)


def words(failed, yes, no):
    return np.where(failed, yes, no)


def exact_lives(rng, in_pieces=True):
    """Yield a right-censored test, whose units leave at failures, as (table, options)."""
    time = np.r_[1:5, rng.integers(1, 9, 20)] * 2.5
    failed = np.r_[[True] * 4, (rng.random(19) < 0.6), False]
    time = np.where(failed, time, rng.choice(time[failed], 24))
    yield frame(time=time, failed=failed * 1), {}
    yield frame(Hours=time, censored=~failed), {}
    yield frame(futime=time, status=failed + 1), {"failed_values": 2}
    yield frame(t=time, event=words(failed, "T", "F")), {}
    yield frame(time=time, Censor=words(failed, "F", "C")), {}
    yield frame(miles=time, mode=words(failed, "wear", "Suspended")), {}
    yield frame(time=time.astype(str) + words(failed, "", "+").astype(object)), {}
    yield frame(time=words(failed, "", ">").astype(object) + time.astype(str)), {}
    yield frame(lower=time, upper=np.where(failed, time, np.nan)), {}
    counts = frame(time=time, failed=words(failed, "F", "S")).value_counts().reset_index()
    yield counts.set_axis(["State End Time", "State F or S", "Number in State"], axis=1), {}
    tally = pd.crosstab(time, failed)
    by_time = frame(time=tally.index, count=tally[True].values, removed=tally[False].values)
    yield by_time, {}
    if in_pieces:  # The second piece of each life enters late, which only a likelihood can express.
        pieces = frame(tstart=0 * time, tstop=time / 2, status=0)
        yield pd.concat([pieces, frame(tstart=time / 2, tstop=time, status=failed * 1)]), {}
    orders = frame(time=np.r_[time, 1, 2], failed=np.r_[failed, 1, 1], lot=[*"a" * 24, *"bc"])
    yield orders, {"where": "lot=a"}


def inspected_lives(rng):
    """Yield a test whose units are inspected five times."""
    upper = np.cumsum(rng.integers(1, 9, 5)) * 1.5
    lower, found, left = np.r_[0, upper[:-1]], rng.integers(2, 9, 5), int(rng.integers(1, 20))
    both = frame(lower=np.r_[lower, upper[-1]], upper=np.r_[upper, np.nan], n=np.r_[found, left])
    yield both.rename(columns={"n": "count"}), {}
    yield both.set_axis(["Start", "End", "Frequency"], axis=1).astype(str).fillna("*"), {}
    yield frame(left=both.lower.repeat(both.n), right=both.upper.repeat(both.n)), {}
    yield frame(lower=lower, upper=upper, failed=found, removed=[0, 0, 0, 0, left]), {}
    yield frame(days=upper, fail=found), {"inspections": True, "units": found.sum() + left}
    at_risk = left + np.cumsum(found[::-1])[::-1]
    yield frame(days=upper, inspected=at_risk, failed=found), {"inspections": True}
    states = both.assign(upper=np.r_[upper, upper[-1]], state=[*"FFFFFS"])
    names = ["Last Inspected", "State End Time", "Number in State", "State F or S"]
    yield states.set_axis(names, axis=1), {}


def logs(rng):
    """Yield a fleet in which one system never failed, and one may end at a failure."""
    sizes = [0, 4, *rng.integers(1, 5, 3)]
    ages = [np.sort(rng.integers(1, 30, size)) * 0.5 for size in sizes]
    ends = np.array([own.max(initial=0) + rng.integers(1, 9) for own in ages])
    ends[1] = ages[1][-1] + rng.integers(2)
    names = np.array([*"ABCDE"])
    failures = frame(system=names.repeat(sizes), time=np.concatenate(ages), failed=1)
    last = frame(system=names, time=ends, failed=0)
    rows = pd.concat([failures, last[ends > [own.max(initial=0) for own in ages]]])
    rows = rows.sort_values(["system", "time"], ignore_index=True)
    before = rows.groupby("system").time.shift(fill_value=0)
    system, time, failed = rows.system, rows.time, rows.failed == 1
    own_end = system.map(dict(zip(names, ends, strict=True)))
    yield rows, {}
    yield frame(system=system, time=time.where(failed), End=own_end), {}
    yield frame(engine=system, days=time, event=words(failed, "Replacement", "End")), {}
    yield frame(unit=system, age=time.astype(str) + words(failed, "", "+").astype(object)), {}
    if ends[1] > ages[1][-1]:
        yield frame(Age=time, Cost=failed * 7.5, System_ID=system), {}
    yield frame(id=system, tstart=before, tstop=time, status=failed * 1), {}
    yield rows.value_counts().reset_index(), {}
    yield frame(aircraft=system, time=time - before, failed=failed), {"gaps": True}
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(time, unit="D")
    orders = frame(asset=system, date=dates.astype(str), job=words(failed, "CM", "sold"))
    orders = pd.concat([orders, orders.assign(job="wash")])
    options = {"start": "2020-01-01", "unit": "days", "where": "job!=wash", "failed_values": "CM"}
    yield orders, options
    breaks = [last.assign(time=0.25, failed=event) for event in ("End", "Start")]
    marked = failures.assign(failed="Fail"), last.assign(failed="End"), *breaks
    yield pd.concat(marked).rename(columns={"failed": "event"}), {}
    across = pd.DataFrame([dict(enumerate(own)) for own in ages]).rename(
        columns=lambda k: f"failure {k + 1}"
    )
    yield across.assign(system=names, end_of_watch=ends), {}


def check(layouts, estimator, seed, every_format):
    rng = np.random.default_rng(seed)
    formats = cycle(rng.permutation(list(FORMATS)))
    first = None
    with tempfile.TemporaryDirectory() as folder:
        for table, options in layouts(rng):
            if not options.get("gaps"):  # Only gaps need their order.
                table = table.iloc[rng.permutation(len(table))]
            # Stata and SPSS allow no spaces in a heading.
            table = table.reset_index(drop=True).rename(columns=lambda name: name.replace(" ", "_"))
            for suffix in FORMATS if every_format else [next(formats)]:
                FORMATS[suffix](table, path := Path(folder) / f"t.{suffix.split()[-1]}")
                found = fit(path, **estimator, **options).query("estimator != 'checks'")
                numbers = found[["estimate", "se"]].to_numpy()
                first = numbers if first is None else first
                assert np.isfinite(numbers[:, 0]).all()
                np.testing.assert_allclose(numbers, first, 1e-5, err_msg=f"{suffix}\n{table}")


WEIBULL = {"estimator": "poly_weibull_mle", "settings": {"risks": 1}}
CASES = [
    (exact_lives, WEIBULL),
    (inspected_lives, WEIBULL),
    (logs, {"estimator": "plp_mle"}),
    (partial(exact_lives, in_pieces=False), {"estimator": ["mle", "spacings", "least_squares"]}),
    (inspected_lives, {"estimator": "mle"}),
    (logs, {"estimator": "mle", "settings": {"intensity": "log_linear"}}),
]
SEEDS = st.integers(0, 2**32)
SEEDED = {"derandomize": True, "deadline": None, "database": None, "phases": [Phase.generate]}


@pytest.mark.parametrize(("layouts", "estimator"), CASES)
@settings(max_examples=1, **SEEDED)
@given(seed=SEEDS)
def test_every_layout_gives_one_fit(layouts, estimator, seed):
    check(layouts, estimator, seed, every_format=False)


@pytest.mark.slow
@pytest.mark.parametrize(("layouts", "estimator"), CASES)
@settings(max_examples=1, **SEEDED)
@given(seed=SEEDS)
def test_every_layout_in_every_format_gives_one_fit(layouts, estimator, seed):
    check(layouts, estimator, seed, every_format=True)

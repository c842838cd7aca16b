"""Results of every kind, further measures, comparisons, `solve`, and the commands' new options."""

import inspect
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import Choice, Estimate, PValue, Value, plots

FIGURE = "truth", "value", "mcse", "n_used", "n_failed"
QUIET = {"n_jobs": 1, "progress": False}
PLUG_INS = """
import numpy as np
from simstudy import Batch, Choice, Estimate, PValue, Settings, Value


class Draw(Settings):
    n: int

    def generate(self, rng, size):
        return Batch(rng.normal(1, 1, (size, self.n)), {"mu": 1.0, "pair": [[1.0, 2.0]]})


class Shrunk(Settings):
    factor: float = 1.0

    def estimate(self, data, scenario):
        mean = self.factor * data.mean(axis=1)
        se = data.std(axis=1, ddof=1) / np.sqrt(scenario["n"])
        return {
            "mu": Estimate(mean, se, df=scenario["n"] - 1),
            "pair": np.column_stack([mean, 2 * mean]),
            "test": PValue(np.exp(-mean**2 / se)),
            "range": Value(np.ptp(data, axis=1)),
            "side": Choice((mean > 1).astype(int), among=["low", "high"]),
        }


def linex(estimate, truth, c):
    return np.expm1(c * (estimate - truth)) - c * (estimate - truth)
"""
STUDY = """
generator: {name: "kinds:Draw"}
scenarios: [{scenario: small, n: 5}]
estimators:
  plain: {name: "kinds:Shrunk"}
  shrunk: {name: "kinds:Shrunk"}
grid: {estimators.shrunk.factor: [0.8]}
baseline: plain
measures:
  mae: {}
  interval_score: {}
  relative_precision: {}
  relative_error_model_se: {}
  bias_eliminated_coverage: {}
  linex: {name: "kinds:linex", c: -0.5}
replications: 120
"""


@pytest.fixture
def summary():
    Path("kinds.py").write_text(PLUG_INS)
    Path("kinds.yaml").write_text(STUDY)
    return simstudy.run("kinds.yaml", output_dir="out", keep_estimates=True, timeout=None, **QUIET)


def read(text):
    return pd.read_csv(io.StringIO(text))


def test_every_kind_of_result_and_measure(summary, as_released):
    rows = summary.query("estimator != 'plain' and parameter != 'pair_1'")
    as_released("measures", rows, *FIGURE, "estimators.shrunk.factor", rel=1e-8)
    assert set(summary.attrs["cpu_seconds"])
    assert {"p_value", "value", "choice"} <= set(simstudy.load("out", "estimates"))
    again = simstudy.run("kinds.yaml", output_dir="out", redo=["shrunk"], **QUIET)
    pd.testing.assert_frame_equal(again, summary)


def test_compare(summary, as_released, shell):
    found = simstudy.compare("out", ["bias", "mse"], baseline="plain", where={"parameter": "mu"})
    for name in "differences", "ranks", "overall":
        table = getattr(found, name)
        as_released(name, {column: table[column] for column in table.select_dtypes("number")})
    assert "tab:ranks" in found.table("latex", only="ranks", caption="Ranks", label="tab:ranks")
    printed = shell(
        "compare out --measures bias mse --where parameter=mu --baseline plain --format csv "
        "--only differences"
    )
    numbers = read(printed).select_dtypes("number")
    as_released("compare command", {column: numbers[column] for column in numbers})


def test_tables_and_plots(summary):
    from matplotlib.figure import Figure

    options = {"mcse": False, "decimals": 4, "bold": True, "caption": "Errors", "label": "tab:mse"}
    text = simstudy.table(summary, "latex", ["mse"], where={"parameter": "mu"}, **options)
    mse = summary.query("measure == 'mse' and parameter == 'mu'")["value"]
    assert all(part in text for part in ("Errors", "tab:mse", f"{mse.min():.4f}"))
    assert "<table" in simstudy.table(summary, "html")
    axes = Figure().subplots(3)
    other = "shrunk/factor=0.8"
    drawn = [
        plots.estimate_against_se("out", "mu", scenario="small", estimator="plain", ax=axes[0]),
        plots.method_against_method("out", "plain", other, "mu", of="se", ax=axes[1]),
        plots.shares(summary, "side", where={"estimator": "plain"}, ax=axes[2]),
    ]
    assert drawn == list(axes)
    assert all(each.has_data() for each in drawn)


def test_solve(shell):
    """The mean of n standard normals has an MSE of 1 / n, which is below 0.105 from n = 10."""
    keys = {"estimator": "mean", "parameter": "mu", "tolerance": 1, "replications": 20_000}
    study = {"generator": {"name": "normal:Draw", "n": 4}, "estimators": {"mean": "normal:Mean"}}
    found = simstudy.solve(study, {"n": (3, 40)}, {"mse": 0.105}, seed=2, **keys, **QUIET)
    assert {"n_lower", "n_upper", "replications", "at_start", "at_end"} <= set(found)
    assert found["status"].item() == "found"
    assert found["n"].item() == pytest.approx(10, abs=2)
    printed = shell(
        "solve study.yaml only=narrow n_jobs=1 --for n=3:40 --until mse=0.105 --estimator mean "
        "--parameter mu --tolerance 2 --format csv --width 90"
    )
    assert read(printed)["n"].item() == pytest.approx(10, abs=3)


def test_summarize(as_released):
    frame = pd.read_csv("estimates.csv", sep=";", decimal=",")
    frame = frame.assign(v=frame["se"] ** 2, nu=7, p=np.linspace(0.01, 0.2, 8))
    columns = {"estimate": "b", "variance": "v", "df": "nu", "p_value": "p"}
    found = simstudy.summarize(frame, truth=0.5, measures=["mae"], **columns)
    rows = found.query("measure in ['mae', 'width', 'model_se', 'rejection_rate']")
    as_released("summarize", rows, *FIGURE, rel=1e-8)


def test_the_fit_command(shell, as_released):
    Path("lives.csv").write_text(
        "h,gone,k,site,remark\n150,0,1,n,a\n340,0,2,n,b\n560,0,2,n,c\n800,0,3,n,d\n90,0,1,s,e\n"
        "1200,1,21,n,f\n"
    )
    printed = shell(
        "fit lives.csv --time-column h --censored-column gone --count-column k --where site=n "
        "--ignore remark --set distribution=weibull estimands=quantile@0.1,mean --format csv"
    )
    as_released("fit command", read(printed), "estimate", "se", "lower", "upper")


OPTIONS = {
    "fit": """--calibrate --replications --failed-values --gaps --no-gaps --inspections --units
        --covariates --lower-column --upper-column --entry-column --inspected-column
        --group-size-column --start-column --event-column --stop-column""",
    "compare": "--width --no-mcse --decimals --caption --label",
    "show": "--no-mcse --decimals --caption --label --bold --findings",
    "report": "--rows --columns --all-figures",
    "summarize": "--variance --df --p-value --measures --ignore",
}


@pytest.mark.parametrize("command", OPTIONS)
def test_the_other_options_are_offered(shell, command):
    assert set(OPTIONS[command].split()) <= set(
        shell(f"{command} --help").replace(",", " ").split()
    )


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (Estimate, "estimate se lower upper notes lookup scale df p_value"),
        (PValue, "p_value notes"),
        (Value, "value notes"),
        (Choice, "label among notes"),
        (simstudy.compare, "summary_or_dir measures baseline where"),
        (simstudy.solve, "study over until estimator parameter tolerance overrides progress"),
        (simstudy.report, "dir output measures rows columns where figures all_figures"),
    ],
)
def test_the_other_arguments_are_taken(function, arguments):
    assert set(arguments.split()) <= set(inspect.signature(function).parameters)

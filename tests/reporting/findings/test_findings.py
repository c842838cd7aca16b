"""Planted effects are found, and told as they are."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

import simstudy
from simstudy import Batch, Estimate, PValue
from simstudy.reporting import findings
from simstudy.reporting.source import open_source
from simstudy.reporting.tables.sheet import PLAIN_TEXT


def noise(size=4000, seed=1):
    return np.random.default_rng(seed).normal(size=size)


def numbers(text):
    return [float(x) for x in re.findall(r"(?<![\w=.])\d+(?:\.\d+)?", text)]


def test_planted_faults_are_found_with_their_places_and_sizes(summary_of, found_in):
    cells = {}
    for n in range(1, 11):
        z = noise(seed=n)
        cells |= {(n, "good"): z, (n, "off"): z + 0.8 * (n <= 6), (n, "wide"): z * (1 + (n == 9))}
    found = found_in(summary_of(cells))
    assert found["bias"].text.startswith(
        "off is biased upwards in 6 of 10 scenarios, all with n at most 6, by up to"
    )
    assert numbers(found["bias"].text)[-1] == pytest.approx(8, abs=0.6)  # per cent of the truth
    assert found["coverage"].text.startswith("The 95% intervals of off undercover in 6 of 10")
    assert found["coverage"].text.endswith("; so do those of wide.")
    exact = ndtr(1.96 - 0.8) - ndtr(-1.96 - 0.8)
    assert numbers(found["coverage"].text)[-2] == pytest.approx(exact, abs=4 * 0.005)
    assert found["mse"].text.startswith("good has a lower MSE than off in 6 of 10 scenarios")
    assert numbers(found["mse"].text)[-1] == pytest.approx(100 * 0.64 / 1.64, abs=4)


def test_the_scorecard_has_each_estimators_range_and_record(summary_of):
    z = (noise() - noise().mean()) / noise().std()
    cells = {(n, k): x for n in (1, 2) for k, x in [("a", z), ("b", n * z + 1)]}
    card, _ = findings.find(open_source(summary_of(cells)), PLAIN_TEXT)
    b = {head: column[1].value for (head,), column in zip(card.columns, card.cells, strict=True)}
    assert card.rows == [("theta", "a"), ("theta", "b")]
    assert set(numbers(b["Bias %"])) == {10}
    assert numbers(b["MSE ratio"]) == [2, 5]
    assert (b["Won"], b["Lost"]) == ("0", "2")


def test_what_is_detectable_but_slight_comes_after_what_matters(summary_of, found_in):
    z = noise(200_000)
    found = found_in(summary_of({(1, "a"): z + 0.03, (1, "b"): 1.3 * z}))
    assert found["bias"].text.startswith("a is biased upwards, but only slightly, by")
    assert numbers(found["bias"].text) == pytest.approx([0.3], rel=0.2)
    assert list(found) == ["mse", "coverage", "bias"]


def test_no_finding_rests_on_a_heavy_tail(summary_of, found_in):
    summary = summary_of({(1, "a"): noise() + 1, (1, "b"): noise()})
    assert found_in(summary)["bias"].tested
    marked = (summary["estimator"] == "a") & summary["measure"].isin(["bias", "mse", "rmse"])
    found = found_in(summary.assign(heavy_tail=marked))
    assert not found["bias"].tested
    assert "mse" not in found
    assert found["heavy tails"].text.startswith("The errors of a are heavy-tailed")


def test_a_lack_of_power_is_not_called_a_tie(summary_of, found_in):
    a, b = noise(40), 1.2 * noise(40, 2)
    found = found_in(summary_of({(1, "a"): a, (1, "b"): b}))["mse"]
    gap = 100 * (1 - np.mean(a**2) / np.mean(b**2))
    assert found.text == (
        f"The MSEs differ by up to {gap:.0f}%, but Monte Carlo error does not separate them."
    )
    assert not found.tested
    cells = {(1, "a"): noise(), (1, "b"): 2 * noise(seed=2), (1, "c"): 1.02 * noise(seed=3)}
    assert found_in(summary_of(cells))["mse"].text.endswith("; it is not separated from c.")


def test_a_lead_that_no_single_scenario_shows_is_found_on_average(summary_of, found_in):
    draws = {n: noise(300, n) for n in range(100)}
    cells = {(n, k): by * z for n, z in draws.items() for k, by in [("a", 1.1), ("b", 1)]}
    found = found_in(summary_of(cells))["mse"]
    assert found.text == "b has a lower MSE than a, by 17% on average."  # 1 - 1 / 1.21


def test_averaging_does_not_mistake_a_long_tail_for_a_small_mse(summary_of, found_in):
    rng = np.random.default_rng(1)
    cells = {(n, "long"): rng.exponential(size=30) - 1 for n in range(500)}
    cells |= {(n, "short"): rng.uniform(-(3**0.5), 3**0.5, 30) for n in range(500)}
    assert not found_in(summary_of(cells))["mse"].tested


@pytest.mark.parametrize("errors", [[0.0, 0.0], [1.0, 1.0], [1e200, -1e200, 3], [np.nan, 1, 2]])
def test_degenerate_results_give_whole_sentences(errors, summary_of, found_in):
    with np.errstate(all="ignore"):
        cells = {(n, "a"): np.tile(errors, 500) for n in (1, 2)}
        summary = summary_of(cells | {(n, "b"): noise(len(errors) * 500) for n in (1, 2)}, truth=0)
    for each in found_in(summary).values():
        assert not re.search(r"\b(nan|inf|n/a)\b|  | [.,]", each.text)


class Draw:
    def __init__(self, mean):
        self.mean = mean

    def generate(self, rng, size):
        return Batch(rng.normal(self.mean, 1, size), {"mean": self.mean})


class Scaled:
    """An estimate, lost where the data exceed a limit; and a test with a standard error."""

    def __init__(self, by=1.0, limit=np.inf, se=1.0):
        self.by, self.limit, self.se = by, limit, se

    def estimate(self, data):
        lost = np.abs(data) > self.limit
        estimate = np.where(lost, np.nan, self.by * data)
        return {"mean": Estimate(estimate, np.full(len(data), self.se), notes={"too far": lost})}


class BareTest:
    def __init__(self, se):
        self.se = se

    def estimate(self, data):
        return {"zero": PValue(2 * ndtr(-np.abs(data) / self.se))}


def run(estimators, means=(0,), name=Scaled, keep=False, **keys):
    study = {"generator": {"name": Draw}, "grid": {"mean": list(means)}, **keys}
    study["estimators"] = {label: {"name": name, **own} for label, own in estimators.items()}
    options = {"n_jobs": 1, "keep_estimates": keep, "output_dir": "out", "overwrite": True}
    return simstudy.run(study, replications=2000, **options)


def test_pairing_finds_what_the_summary_alone_cannot(found_in):
    estimators = {"a": {}, "b": {"by": 1.05}}
    assert not found_in(run(estimators))["mse"].tested
    for keys in {"keep": True}, {"baseline": "a"}:
        found = found_in(run(estimators, **keys))["mse"]
        assert found.text == "a has a lower MSE than b, by 9.3%."  # 1 - 1 / 1.05^2


def test_an_estimator_does_not_win_by_failing_on_the_hard_data(found_in):
    estimators = {"shy": {"by": 1.1, "limit": 1}, "steady": {}}
    found = found_in(summary := run(estimators))
    assert summary.query("measure == 'mse'")["value"].is_monotonic_increasing  # shy seems to win
    assert "mse" not in found
    assert re.match(r"shy fails in 3\d% of the replications \(too far\)", found["failures"].text)
    for keys in {"keep": True}, {"baseline": "steady"}, {"baseline": "shy"}:
        found = found_in(run(estimators, **keys))
        assert list(found)[:2] == ["failures", "mse"]
        assert found["mse"].text == "steady has a lower MSE than shy, by 17%."


def test_a_test_that_is_too_large_does_not_win_on_power(found_in):
    estimators = {"bold": {"se": 0.7}, "exact": {}, "timid": {"se": 1.4}}
    found = found_in(run(estimators, means=(0, 2), null_values={"mean": 0}))
    assert found["size"].text.startswith("The size of bold is above 5%, at")
    assert numbers(found["size"].text)[1] == pytest.approx(2 * ndtr(-0.7 * 1.96), abs=0.025)
    assert found["undersize"].text.startswith("The size of timid is below 5%")
    assert found["rejection_rate"].text.startswith("exact has more power than timid, by")
    gap = 100 * (ndtr(2 - 1.96) - ndtr(2 - 1.4 * 1.96))
    assert numbers(found["rejection_rate"].text) == pytest.approx([gap], abs=4)


def test_a_bare_p_value_is_called_neither_size_nor_power(found_in):
    (found,) = found_in(run({"bold": {"se": 0.7}, "exact": {"se": 1}}, name=BareTest)).values()
    assert found.text.startswith("bold has a higher rejection rate than exact")


def test_a_large_study_has_as_few_sentences_as_a_small_one(summary_of):
    z = noise(300)
    cells = {(n, f"method_{k}"): z * (1 + k / 9) + k / n for n in range(1, 41) for k in range(30)}
    source = open_source(summary_of(cells))
    assert len(findings.as_text(source, brief=True, width=100).splitlines()) <= 12


def test_the_findings_end_a_run_and_show_gives_them_with_the_scorecard(command):
    done = command(
        "run", "plp_competing", "only=[s1]", "replications=3000", "n_jobs=1", "output_dir=out"
    )
    brief = done.stdout.split("Findings (")[1]
    assert "- The 95% intervals of cmle undercover" in brief
    assert brief.count("\n- ") <= 5
    assert "MSE ratio" in command("show", "out", "--findings").stdout


def test_the_main_result_of_a_papers_study_comes_first_and_the_end_fits_a_screen(command):
    study = Path(__file__).parents[3] / "examples" / "paper.yaml"
    end = command("run", str(study), "n_jobs=1", "output_dir=out").stdout.split("prints all.")[1]
    assert "\n- shrunk has a lower MSE than MLE for shape in all 48 scenarios" in end
    assert end.split("Findings (")[1].splitlines()[1].startswith("- shrunk")
    assert len(end.splitlines()) <= 45


def test_a_bias_or_a_lead_that_goes_both_ways_is_told_so(summary_of, found_in):
    z, shifts = noise(), {"up": (2, 2, 2), "both": (1, -1, 0), "down": (-1, -1, -1)}
    cells = {(n, name): z + each[n] for name, each in shifts.items() for n in range(3)}
    assert found_in(summary_of(cells))["bias"].text.endswith(
        ", while down is biased the other way; for both the sign varies."
    )
    spreads = {"best": (1, 1, 1), "worst": (3, 3, 3), "mixed": (0.5, 2, 2)}
    cells = {(n, name): z * each[n] for name, each in spreads.items() for n in range(3)}
    assert found_in(summary_of(cells))["mse"].text.endswith(", but mixed beats it in 1 scenario.")


def test_each_estimator_is_given_its_own_rate_of_failures(summary_of, found_in):
    def failing(count):
        return np.r_[np.full(count, np.nan), noise(1000 - count)]

    found = found_in(summary_of({(1, "often"): failing(600), (1, "seldom"): failing(30)}))
    assert found["failures"].text.startswith(
        "often fails in 60% of the replications, and seldom in 3%;"
    )

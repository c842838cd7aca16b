"""Planted effects are found, and told as they are."""

import re

import numpy as np
import pytest
from scipy.special import ndtr

import simstudy
from simstudy import Batch, Estimate, PValue
from simstudy.reporting import findings
from simstudy.reporting.source import open_source


def noise(size=4000, seed=1):
    return np.random.default_rng(seed).normal(size=size)


def told(finding):
    return " ".join([finding.claim, finding.evidence, *finding.details])


def numbers(text):
    return [float(x) for x in re.findall(r"(?<![\w=.])\d+(?:\.\d+)?", text)]


def test_planted_faults_are_found_with_their_places_and_sizes(summary_of, found_in):
    cells = {}
    for n in range(1, 11):
        z = noise(seed=n)
        cells |= {(n, "good"): z, (n, "off"): z + 0.8 * (n <= 6), (n, "wide"): z * (1 + (n == 9))}
    found = found_in(summary_of(cells))
    assert (
        found["bias"].claim == "off is biased upwards in 6 of 10 scenarios, all with n at most 6."
    )
    assert numbers(found["bias"].evidence)[0] == pytest.approx(0.8, abs=0.06)
    assert "Not detected for good and wide." in told(found["bias"])
    assert found["coverage"].claim.startswith("The 95% intervals of wide and off undercover")
    assert found["coverage"].evidence.startswith("The worst is wide in n=9")
    exact = 100 * (2 * ndtr(1.96 / 2) - 1)
    assert numbers(found["coverage"].evidence)[0] == pytest.approx(exact, abs=2.5)
    assert found["mse"].claim.startswith("good has or shares the least MSE in 7 of 10 scenarios")
    assert "in n=9: wide has 4.00 times the MSE of good" in found["mse"].evidence


def test_what_is_detectable_but_slight_comes_after_what_matters(summary_of, found_in):
    z = noise(200_000)
    found = found_in(summary_of({(1, "a"): z + 0.03, (1, "b"): 1.3 * z}))
    assert found["bias"].claim == "a is biased upwards, but only slightly."
    assert numbers(found["bias"].evidence)[2:] == pytest.approx([0.3, 3], rel=0.2)  # percentages
    assert list(found) == ["coverage", "mse", "bias"]
    assert [each.matters for each in found.values()] == [True, True, False]


def test_no_finding_rests_on_a_heavy_tail(summary_of, found_in):
    summary = summary_of({(1, "a"): noise() + 1, (1, "b"): noise()})
    assert found_in(summary)["bias"].detected
    marked = (summary["estimator"] == "a") & summary["measure"].isin(["bias", "mse", "rmse"])
    found = found_in(summary.assign(heavy_tail=marked))
    assert not found["bias"].detected
    assert "mse" not in found
    assert found["heavy tails"].claim == "a has heavy-tailed errors."


def test_with_nothing_found_the_reach_of_the_run_is_told(summary_of, found_in):
    small, large = (
        found_in(summary_of({(1, "a"): noise(size), (1, "b"): noise(size, 2)}))
        for size in (200, 20_000)
    )
    for topic in "bias", "mse":
        assert not small[topic].detected
        assert "could have been missed" in small[topic].evidence
        assert 10 < numbers(small[topic].evidence)[0] / numbers(large[topic].evidence)[0] < 20
    assert numbers(small["coverage"].evidence)[0] < 90 < numbers(large["coverage"].evidence)[0] < 95


def test_a_lead_that_no_single_scenario_shows_is_found_on_average(summary_of, found_in):
    draws = {n: noise(300, n) for n in range(100)}
    cells = {(n, k): by * z for n, z in draws.items() for k, by in [("a", 1.1), ("b", 1)]}
    found = found_in(summary_of(cells))["mse"]
    assert found.claim == "On average, b has the least MSE."
    assert numbers(found.evidence)[0] == pytest.approx(1.21)


def test_averaging_does_not_mistake_a_long_tail_for_a_small_mse(summary_of, found_in):
    rng = np.random.default_rng(1)
    cells = {(n, "long"): rng.exponential(size=30) - 1 for n in range(500)}
    cells |= {(n, "short"): rng.uniform(-(3**0.5), 3**0.5, 30) for n in range(500)}
    assert not found_in(summary_of(cells))["mse"].detected


def test_settings_are_ranked_by_their_effect(summary_of, found_in):
    levels = [(n, k, idle) for n in (4, 64) for k in (1, 1.5) for idle in (0, 1)]
    cells = {(i, "a"): k * noise(seed=i) / n**0.5 for i, (n, k, _) in enumerate(levels)}
    summary = summary_of(cells)
    summary[["size", "gap", "idle"]] = [levels[i] for i in summary.pop("n")]  # names of ours, too
    found = found_in(summary)["settings"]
    assert found.claim == "Of the settings, size matters most for the RMSE, then gap."
    assert numbers(found.evidence)[:3] == pytest.approx([64, 4, 4], rel=0.03)
    assert "No effect of idle was detected." in told(found)


@pytest.mark.parametrize("errors", [[0.0, 0.0], [1.0, 1.0], [1e200, -1e200, 3], [np.nan, 1, 2]])
def test_degenerate_results_give_whole_sentences(errors, summary_of, found_in):
    with np.errstate(all="ignore"):
        cells = {(n, "a"): np.tile(errors, 500) for n in (1, 2)}
        summary = summary_of(cells | {(n, "b"): noise(len(errors) * 500) for n in (1, 2)}, truth=0)
    for each in found_in(summary).values():
        assert not re.search(r"\b(nan|inf|n/a)\b|  | [.,]", told(each).strip())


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
    assert "With keep_estimates=true" in found_in(run(estimators))["mse"].evidence
    for keys in {"keep": True}, {"baseline": "a"}:
        found = found_in(run(estimators, **keys))["mse"]
        assert found.claim == "a has the least MSE."
        assert numbers(found.evidence)[0] == pytest.approx(1.05**2, abs=1e-3)


def test_an_estimator_does_not_win_by_failing_on_the_hard_data(found_in):
    estimators = {"shy": {"by": 1.1, "limit": 1}, "steady": {}}
    found = found_in(summary := run(estimators))
    assert summary.query("measure == 'mse'")["value"].is_monotonic_increasing  # shy seems to win
    assert not found["mse"].detected
    assert found["failures"].claim.startswith("shy failed in 3")
    assert '"too far"' in found["failures"].evidence
    for keys in {"keep": True}, {"baseline": "steady"}, {"baseline": "shy"}:
        found = found_in(run(estimators, **keys))["mse"]
        assert found.claim == "steady has the least MSE."
        assert found.evidence.endswith("where neither failed.")


def test_a_test_that_is_too_large_does_not_win_on_power(found_in):
    estimators = {"bold": {"se": 0.7}, "exact": {}, "timid": {"se": 1.4}}
    found = found_in(run(estimators, means=(0, 2), null_values={"mean": 0}))
    assert found["size"].claim == "bold rejects a true null value more often than 5% in mean=0."
    assert numbers(found["size"].evidence)[0] == pytest.approx(200 * ndtr(-0.7 * 1.96), abs=2.5)
    assert found["undersize"].claim.startswith("timid rejects")
    assert found["power"].claim == "exact has the most power in mean=2."
    assert found["power"].evidence.endswith("too large a size: bold.")


def test_a_bare_p_value_is_called_neither_size_nor_power(found_in):
    found = found_in(run({"bold": {"se": 0.7}, "exact": {"se": 1}}, name=BareTest))
    assert list(found) == ["rejections"]
    assert "may be size or power" in found["rejections"].evidence


def test_a_large_study_has_as_few_sentences_as_a_small_one(summary_of):
    z = noise(300)
    cells = {(n, f"method_{k}"): z * (1 + k / 9) + k / n for n in range(1, 41) for k in range(30)}
    source = open_source(summary_of(cells))
    assert len(findings.as_text(source, brief=True, width=100).splitlines()) <= 12


def test_the_findings_end_a_run_and_show_gives_them_in_full(command):
    done = command(
        "run", "plp_competing", "only=[s1]", "replications=3000", "n_jobs=1", "output_dir=out"
    )
    brief = done.stdout.split("Findings (")[1]
    assert "- The 95% intervals of cmle undercover" in brief
    assert len(brief.splitlines()) <= 16
    assert "    - " in command("show", "out", "--findings").stdout

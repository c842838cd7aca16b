"""The built-in studies against their papers. Only the slow tests use the default sizes."""

from dataclasses import replace
from functools import cache, partial

import pytest

from simstudy import catalogue
from simstudy.data.files import ReadOptions
from simstudy.estimators.power_law.methods import PlpMle
from simstudy.tools.audit import counts, reproduce
from simstudy.tools.audit.papers import chosen, shipped
from simstudy.tools.audit.plans import Request, plan

CELLS = {
    "plp_competing": 160,
    "plp_hierarchical": 403,
    "plp_frailty": 216,
    "plp_frailty_dpm": 54,
    "masked_pareto": 305,
}


def planned(study, *, full=False, as_stated=False):
    return plan(study, Request(None, None, full, as_stated, (), {}, ReadOptions()))


def test_every_printed_cell_belongs_to_one_study():
    plans = {study: planned(study) for study in shipped()}
    assert plans.keys() <= catalogue.studies().keys()
    assert {study: len(plans[study].cells) for study in CELLS} == CELLS
    for paper in shipped().values():
        cells = [cell for study in paper.studies for cell in plans[study].cells]
        assert len({cell.origin for cell in cells}) == len(paper.file.read_text().splitlines()) - 1
        assert {cell.labels["table"] for cell in cells} == paper.tables.keys()
        for note in (*paper.corrections.values(), *paper.explanations):
            assert any(chosen(note.cells, cell.labels) for cell in cells), note


def test_full_and_as_stated_give_the_papers_own_words():
    stated = planned("plp_frailty_dpm", full=True, as_stated=True)
    dpm, first = stated.study.estimators["dpm"].target, stated.study.scenarios[0].generator
    assert (stated.study.replications, dpm.sweeps, dpm.burn_in) == (50_000, 10_000, 5000)
    assert (first.beta, first.frailty.scaling) == ((1.2, 0.7), "iid")
    readings = {(cell.parameter, cell.measure, cell.replications) for cell in stated.cells}
    assert readings == {("eta", measure, 50_000) for measure in ("bias", "mse", "coverage")}


class Inflated:
    """The MLE, with every shape estimate 10% too large."""

    tail_indices = PlpMle().tail_indices

    def estimate(self, data, level):
        found = PlpMle().estimate(data, level)
        return {
            name: replace(each, estimate=each.estimate * (1.1 if "beta" in name else 1))
            for name, each in found.items()
        }


def test_a_biased_estimator_turns_matches_into_differs():
    options = {"replications": 50_000, "n_jobs": 1}
    fair = reproduce("plp_competing", **options)
    biased = reproduce("plp_competing", overrides={"estimators.mle.name": Inflated}, **options)
    spoilt = (fair["estimator"] == "mle") & fair["parameter"].str.startswith("beta")
    ratios = spoilt & (fair["measure"] == "mre")
    assert list(fair["verdict"][ratios]) == ["match"] * 10
    assert list(biased["verdict"][ratios]) == ["differs"] * 10
    assert biased["verdict"][~spoilt].equals(fair["verdict"][~spoilt])


@pytest.fixture(scope="module")
def audited(tmp_path_factory):
    """Audit each reading of a study once, in one folder, so that equal designs share a run."""
    folder = tmp_path_factory.mktemp("reproduction")
    return cache(partial(reproduce, replications=5000, n_jobs=1, output_dir=folder))


@pytest.mark.parametrize(
    ("study", "correction"),
    [
        ("plp_hierarchical", "min_events"),
        ("plp_hierarchical", "mse_is_rmse"),
        ("plp_hierarchical", "s1_alpha"),
        pytest.param("plp_competing", "min_events", marks=pytest.mark.slow),
        pytest.param("plp_frailty", "mse_is_rmse", marks=pytest.mark.slow),
        pytest.param("plp_frailty", "frailties_average_1", marks=pytest.mark.slow),
        pytest.param("plp_frailty", "table_1_beta", marks=pytest.mark.slow),
        pytest.param("masked_pareto", "sample_size", marks=pytest.mark.slow),
    ],
)
def test_undoing_a_correction_spoils_cells_that_name_it(audited, study, correction):
    corrected, stated = audited(study), audited(study, undo=correction)
    spoilt = (corrected["z"] <= 4) & (stated["z"] > 8) & (stated["verdict"] == "differs")
    relying = corrected["corrections"].str.contains(correction)
    assert (spoilt & relying).any()
    assert not (spoilt & ~relying & (corrected["exact"] < float("inf"))).any()


@pytest.mark.slow
@pytest.mark.parametrize("study", ["plp_competing", "plp_hierarchical", "plp_frailty"])
def test_no_cell_with_a_finite_value_differs_in_the_closed_form_studies(study):
    table = reproduce(study, n_jobs=1)
    others = table[table["verdict"] != "match"]
    assert (others["exact"] == float("inf")).all()
    assert counts(table).loc[study, "differs"] <= 4


@pytest.mark.slow
def test_the_pareto_mles_means_and_mses_match_and_the_theta_intervals_do_not():
    table = reproduce("masked_pareto", replications=10_000, n_jobs=1)
    moments = table.query("estimator == 'mle' and measure in ('mean', 'mse')")
    limits = table.query("parameter.str.startswith('theta') and measure.str.startswith('mean_')")
    assert list(moments["verdict"]) == ["match"] * 58
    assert list(limits["verdict"]) == ["differs"] * 60

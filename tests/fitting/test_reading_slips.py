"""Labels, headings and keywords that look like something else, and faults that are no remarks."""

import pandas as pd
import pytest

import simstudy
from simstudy import InputError
from simstudy.estimators.general.significance.goodness_of_fit import GoodnessOfFit


def test_a_systems_label_is_no_time():
    log = pd.DataFrame({"system": ["p@1"] * 12 + ["p@2"], "time": [*range(1, 13), 5]})
    table = simstudy.fit(log, "frailty_gamma", end_time=13).set_index("parameter")
    assert table.loc[["frailty_p@1", "frailty_p@2"], "at"].isna().all()


@pytest.mark.parametrize(
    ("call", "meant"),
    [
        (lambda: simstudy.fit("harvester", endtime=3), "end_time"),
        (lambda: simstudy.fit("harvester", delimeter=","), "delimiter"),
        (lambda: simstudy.summarize("none.csv", estimater="x"), "estimat(e|or)"),
        (lambda: simstudy.reproduce(replicatons=5), "replications"),
    ],
)
def test_a_misspelt_keyword_gets_a_hint(call, meant):
    with pytest.raises(InputError, match=f"has no argument .* Did you mean '{meant}'"):
        call()


@pytest.mark.parametrize("heading", ["PAR1", "PAR1" + "x" * 200, "$FL2", "ID3x"])
def test_a_heading_that_starts_as_a_binary_file_does_needs_only_the_encoding(fit_csv, heading):
    keys = {"settings": {"distribution": "exponential"}, "encoding": "utf-8"}
    table = fit_csv(f"{heading},time 1,2 1,3 1,7", "mle", **keys)
    assert table["estimate"][0] == pytest.approx(3 / 12)


@pytest.mark.parametrize("start", ["lower", "time"])
@pytest.mark.parametrize("masked", ["", " 2,4,"])
def test_an_empty_upper_limit_shows_that_an_empty_cause_is_a_survivors(fit_csv, start, masked):
    rows = f"{start},upper,cause 1,2,a 2,3,b 1,3,a 3,4,b 5,, 6,,{masked}"
    header, *lines = rows.split()
    flagged = [f"{header},failed", *(f"{x},{int(not x.endswith(',,'))}" for x in lines)]
    found, expected = fit_csv(rows), fit_csv(" ".join(flagged))
    assert "2 censored" in found.attrs["summary"]
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    "rows", ["time,upper,cause 1,2,a 3,,b 5,,", "lower,upper,cause 1,2,a 5,5,"]
)
def test_an_empty_cause_at_what_may_be_an_exact_time_stays_in_doubt(fit_csv, rows):
    with pytest.raises(InputError, match="may be a survivor"):
        fit_csv(rows)


def test_a_bug_in_the_test_of_fit_is_no_remark(fit_csv, monkeypatch):
    def tested(*_, **__):
        raise ValueError("shapes do not match")

    monkeypatch.setattr(GoodnessOfFit, "tested", tested)
    with pytest.raises(ValueError, match="shapes do not match") as caught:
        fit_csv("time 1 2 4 7", "mle")
    assert not isinstance(caught.value, InputError)

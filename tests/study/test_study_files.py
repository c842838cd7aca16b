from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from simstudy import InputError
from simstudy.study import load_study
from simstudy.study.yaml_files import parse_yaml

STUDY = """\
# Défaillances
generator: {name: power_law, causes: [1.1, 1.10], beta: [1.5, 0.8], alpha: [6, 12], end_time: 5}
estimators:
  mle: {name: plp_mle}
"""


def load(text, **overrides):
    Path("study.yaml").write_text(text)
    return load_study("study.yaml", overrides)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_as_people_save_them(encoding):
    path = Path("mes études (1)", "étude.yml")
    path.parent.mkdir()
    path.write_bytes((STUDY + "scenarios: {été: {}}\n").replace("\n", "\r\n").encode(encoding))
    study = load_study(path)
    assert (study.name, study.scenarios[0].name) == ("étude", "été")
    assert study.scenarios[0].generator.causes == ("1.1", "1.10")


def test_scalars_mean_what_they_say():
    found = parse_yaml("[1e6, 010, -.5, 1_000, '7', 1:30, 2020-01-01, ~, no]", "")
    assert found == [1e6, 10, -0.5, 1000, "7", "1:30", "2020-01-01", None, False]
    assert list(parse_yaml("{1.1: a, 1.10: b, no: c}", "")) == ["1.1", "1.10", "no"]


WORDS = st.text("abcxyz é#:", max_size=5)
TREES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
)


@given(TREES)
def test_the_reader_undoes_pyyaml(tree):
    assert parse_yaml(yaml.safe_dump([tree]), "") == [tree]


@given(st.text("ab1:,-[]{}&*!<?|>'\"\n\t #", max_size=25))
def test_any_text_is_read_or_refused_clearly(text):
    try:
        parse_yaml(text, "file")
    except InputError as error:
        message = str(error)
    else:
        return
    assert message.startswith("file")


def test_scenarios_and_grid_are_crossed():
    more = """\
scenarios: {a: {frailty: {distribution: gamma}}, b: {end_time: 9}}
grid: {frailty.variance: [0.5, 1], systems: [4]}
"""
    scenarios = {each.name: each.generator for each in load(STUDY + more).scenarios}
    assert list(scenarios) == [
        f"{s}/frailty.variance={v}/systems=4" for s in "ab" for v in (0.5, 1)
    ]
    assert [each.frailty.variance for each in scenarios.values()] == [0.5, 1, 0.5, 1]


def test_an_override_wins_over_scenarios_and_grid():
    more = "scenarios: {a: {end_time: 1}, b: {}}\ngrid: {systems: [1, 2]}\n"
    study = load(STUDY + more, **{"generator.end_time": 7, "generator.systems": 3})
    assert [(s.name, s.settings["end_time"], s.settings["systems"]) for s in study.scenarios] == [
        ("a", 7, 3),
        ("b", 7, 3),
    ]


def test_an_override_of_a_loaded_study_wins_too():
    more = "scenarios: {a: {end_time: 1}, b: {}}\ngrid: {systems: [1, 2]}\n"
    changes = {"generator.end_time": 7, "generator.systems": 3}
    study = load_study(load(STUDY + more), changes)  # as `reproduce` does
    found = [(s.name, s.settings["end_time"], s.settings["systems"]) for s in study.scenarios]
    assert found == [("a", 7, 3), ("b", 7, 3)]


def test_defaults_and_interpolation_work_outside_hydra():
    Path("base.yml").write_text(STUDY)
    study = load("defaults: [base]\nseed: 4\ngenerator: {systems: '${study.seed}'}")
    generator = study.scenarios[0].generator
    assert (generator.systems, generator.causes) == (4, ("1.1", "1.10"))
    assert len(load("defaults: [plp_competing]\nreplications: 5").scenarios) == 5


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(9))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("estimators", "estimater", "unknown key 'estimater'. Did you mean 'estimators'"),
        ("end_time", "endtime", "unknown setting 'endtime'. Did you mean 'end_time'"),
        ("plp_mle", "plp_mel", "Did you mean 'plp_mle'"),
        ("plp_mle", "plp_mle, comon_shape: true", "Did you mean 'common_shape'"),
        ("1.5", "-1.5", r"beta \(item 1\): should be greater than 0"),
        ("1.5", ".nan", "finite"),
        ("1.5", "1.5, 2", "beta"),
        ("1.10]", "1.1]", "1.1"),
        ("1.10]", "no]", "in quotes"),
        ("[6, 12]", "[6, 1e30]", "alpha"),
        ("# D", "replications: 0\n#", "replications: should be greater than or equal to 1"),
        ("# D", "replications: 2.5\n#", "replications: .*whole number"),
        ("# D", "replications: yes\n#", "replications: should be a number"),
        ("# D", "level: 95\n#", "level: should be less than 1"),
        ("# D", "n_jobs: 2\n#", "is a run key"),
        ("# D", "baseline: mel\n#", "baseline 'mel'.*'mle'"),
        ("# D", "seed: 1\nseed: 2\n#", "line 2: the key 'seed' appears twice"),
        ("# D", "grid: {systems: 3}\n#", "grid.systems should be a list"),
        ("# D", "grid: {systems: [3, 3.0]}\n#", "twice"),
        ("# D", "scenarios: {a: {}, b: {alfa: 1}}\n#", "scenario b: .*'alfa'"),
        ("# D", f"grid: { {key: list(range(99)) for key in 'abcde'} }\n#", "limit is 20,000"),
        ("# D", f"aims: {'[' * 50_000}{']' * 50_000}\n#", "limit of 30 levels"),
        ("# D", LAUGHS + "#", "limit of 500,000 values"),
        ("# D", "a: &a [*a]\n#", "limit"),
        ("# D", "aims: ${study.generator.end_time}\ngrid: {end_time: [1, 2]}\n#", "varies"),
        ("  mle", "\tmle", "line 4.*tabs"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_input_names_the_file_and_the_cause(old, new, message):
    with pytest.raises(InputError, match=f"^study.yaml.*{message}"):
        load(STUDY.replace(old, new))

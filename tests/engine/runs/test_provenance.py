"""The manifest keeps every environment, and a change of NumPy's draws is noticed."""

import shutil
from importlib.metadata import version

import numpy as np
import pytest

import simstudy
from simstudy.engine.plan import provenance
from simstudy.engine.store import read_manifest


@pytest.fixture
def other_numpy(monkeypatch):
    """Pretend from here on that NumPy is another release, in which some samplers differ."""

    def upgrade(*changed):
        versions = provenance._versions() | {"numpy": "9.9"}
        draws = provenance._draws() | dict.fromkeys(changed, "other")
        monkeypatch.setattr(provenance, "_versions", lambda: versions)
        monkeypatch.setattr(provenance, "_draws", lambda: draws)

    return upgrade


def numpys(folder):
    return sorted(each["versions"]["numpy"] for each in read_manifest(folder)["environments"])


def test_every_sampler_is_watched():
    samplers = {name for name in dir(np.random.Generator) if not name.startswith("_")}
    # These are no samplers, or call one that is watched.
    others = {"bit_generator", "spawn", "bytes", "shuffle", "permuted", "multivariate_normal"}
    assert samplers - others == set(provenance._draws())


def test_the_manifest_keeps_each_environment_that_did_work(toy, other_numpy):
    simstudy.run(toy(), output_dir="a", shard=0, shards=2)
    simstudy.run(toy(), output_dir="finished")
    other_numpy()
    simstudy.run(toy(), output_dir="b", shard=1, shards=2)
    shutil.copytree("b", "a", dirs_exist_ok=True)
    simstudy.merge("a")
    assert numpys("a") == [np.__version__, "9.9"]
    simstudy.run(toy(), output_dir="finished")
    assert numpys("finished") == [np.__version__]
    simstudy.run(toy(), output_dir="finished", replications=2000)
    assert numpys("finished") == [np.__version__, "9.9"]


def test_the_libraries_that_plugins_import_are_recorded(toy):
    def with_rich(data):
        import rich

        return {"mu": len(rich.__name__)}

    simstudy.run(toy(estimators={"e": with_rich}, replications=5), output_dir="out")
    assert read_manifest("out")["environments"][0]["versions"]["rich"] == version("rich")


@pytest.mark.parametrize("generator", ["draw", "Draw"])
@pytest.mark.parametrize(("changed", "noticed"), [("normal", True), ("binomial", False)])
def test_other_draws_are_noticed(toy, other_numpy, caplog, generator, changed, noticed):
    simstudy.run(toy(generator=generator), output_dir="out")
    other_numpy(changed)
    simstudy.replay("out", "default", 3)
    simstudy.run(toy(generator=generator), output_dir="out", replications=2000)
    warnings = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert len(warnings) == 2 * noticed
    assert all("in normal. The generator uses that" in warning for warning in warnings)
    assert all(f"install numpy=={np.__version__}" in warning for warning in warnings)


@pytest.mark.parametrize(("changed", "noticed"), [("normal", True), ("binomial", False)])
def test_other_draws_of_one_numpy_on_another_system_are_noticed(
    toy, monkeypatch, caplog, changed, noticed
):
    with monkeypatch.context() as windows:
        draws = provenance._draws() | {changed: "other"}
        windows.setattr(provenance, "_draws", lambda: draws)
        windows.setattr(provenance.platform, "system", lambda: "Windows")
        simstudy.run(toy(replications=5), output_dir="out")
    simstudy.replay("out", "default", 3)
    warnings = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert len(warnings) == noticed
    assert all("(Windows" in each and "in normal" in each for each in warnings)


def test_the_formula_compilers_libraries_are_recorded(toy):
    simstudy.run(toy(replications=5), output_dir="out")
    (environment,) = read_manifest("out")["environments"]
    assert all(environment["versions"][name] == version(name) for name in ("llvmlite", "sympy"))

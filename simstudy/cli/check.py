"""`simstudy check`."""

import argparse

import simstudy
from simstudy.cli.arguments import assignments
from simstudy.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", help="a study file, or a built-in study's name")
    parser.add_argument(
        "overrides", nargs="*", metavar="KEY=VALUE", help="such as replications=1e6 or study.seed=2"
    )


def execute(arguments: argparse.Namespace) -> None:
    from simstudy.engine.workers.progress import run_time
    from simstudy.study.schema import RunOptions, StudyFile
    from simstudy.study.yaml_files import parse_yaml

    overrides = {key: parse_yaml(text, key) for key, text in assignments(arguments.overrides)}
    if key := min(
        overrides.keys() & RunOptions.model_fields.keys() - StudyFile.model_fields.keys(),
        default=None,
    ):
        raise InputError(f"check runs no study, so it does not take the run key '{key}'.")
    checks, forecast = simstudy.check(arguments.study, overrides=overrides)
    for plugin, rows in checks.groupby("plugin", sort=False):
        print(plugin)
        for check, passed, detail in rows[["check", "passed", "detail"]].to_numpy():
            line = f"  {'ok  ' if passed else 'FAIL'}  {check}"
            print(f"{line}: {detail}" if detail else line)
    if len(failed := checks[~checks["passed"]]):
        first = failed.iloc[0]
        raise InputError(
            f"{len(failed)} of {len(checks)} checks failed; "
            f"the first is '{first['check']}' for {first['plugin']}."
        )
    seconds, cores = forecast.attrs["seconds"], forecast.attrs["cores"]
    shared = f", or {run_time(seconds / cores)} on the {cores} here" if cores > 1 else ""
    print(f"\nThe run will take about {run_time(seconds)} on one core{shared}.")
    shown = forecast[forecast["measure"].isin(["bias", "mse", "coverage"])]
    if len(shown):
        count = forecast.attrs["replications"]
        print(f"The range in which the largest MCSE will likely lie, at {count:,} replications:\n")
        pilot = shown.groupby(["estimator", "parameter"], sort=False)["pilot"].min()
        largest = shown.groupby(["estimator", "parameter", "measure"], sort=False).max()
        ranges = largest["low"].map("{:.2g} to ".format) + largest["high"].map("{:.2g}".format)
        table = ranges.unstack(fill_value="", sort=False).assign(pilot=pilot)
        print(table.rename_axis(columns=None).to_string())

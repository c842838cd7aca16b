"""`simstudy solve`."""

import argparse
import logging
from typing import Any

import simstudy
from simstudy.cli.arguments import assignments
from simstudy.cli.table_options import add_format, write
from simstudy.errors import InputError
from simstudy.reporting.tables.formats import require_format
from simstudy.study.schema import RunOptions, StudyFile
from simstudy.study.yaml_files import parse_yaml
from simstudy.tools.solve.answers import answer_table

log = logging.getLogger("simstudy")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", metavar="STUDY", help="a study file, or a built-in study's name")
    keys = "as for run; replications is the most to spend on a scenario (default: 1e6)"
    add("keys", nargs="*", metavar="KEY=VALUE", help=keys)
    over = "a generator's setting and its range: n=10:300, or with fractions end_time=1.0:50.0"
    add("--for", dest="over", required=True, metavar="SETTING=LOW:HIGH", help=over)
    until = "a measure and its target, in quotes: 'rmse<=0.1' or 'rejection_rate>=0.8'; "
    until += "with = it may be crossed either way"
    add("--until", required=True, metavar="CONDITION", help=until)
    add("--estimator", metavar="LABEL", help="whose measure, if several have it")
    add("--parameter", metavar="NAME", help="of which parameter, if several have it")
    tolerance = "stop when the answer is known to +/- this (default: the whole number, or 1%%)"
    add("--tolerance", type=float, help=tolerance)
    add_format(parser)


def execute(arguments: argparse.Namespace) -> None:
    require_format(arguments.format, arguments.width)
    setting, ends = _range(arguments.over)
    run_keys: dict[str, Any] = {}
    overrides: dict[str, Any] = {}
    for key, text in assignments(arguments.keys):
        value = text if key in ("output_dir", "scheduler") else parse_yaml(text, key)
        of_study = key.partition(".")[0] in {"study", *StudyFile.model_fields}
        (overrides if of_study and key not in RunOptions.model_fields else run_keys)[key] = value
    answers = simstudy.solve(
        arguments.study,
        {setting: ends},
        arguments.until,
        estimator=arguments.estimator,
        parameter=arguments.parameter,
        tolerance=arguments.tolerance,
        overrides=overrides,
        **run_keys,
    )
    write(answer_table(answers, arguments.format, arguments.width), arguments.format)
    log.info("Results are in %s", answers.attrs["output_dir"])


def _range(word: str) -> tuple[str, list[float]]:
    """Read NAME=A:B. A number without a decimal point, even 1e3, is whole."""
    name, _, texts = word.partition("=")
    try:
        numbers = [(float(text), "." in text) for text in texts.split(":")]
    except ValueError:
        numbers = []
    if not name or len(numbers) != 2:
        raise InputError(f"--for needs a range, such as n=10:300, not '{word}'.")
    return name, [x if point or not x.is_integer() else int(x) for x, point in numbers]

"""The options of every command that prints a table, and the printing."""

import argparse
import io
import re
import sys
from pathlib import Path
from typing import Any

from simstudy.cli.arguments import conditions
from simstudy.errors import InputError
from simstudy.reporting.tables import FORMATS


def add_selection(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that choose the results."""
    parser.add_argument("folder", type=Path, metavar="DIR", help="a results folder")
    measures = "which measures, in order, or 'all' (default: those that suit the study)"
    where = "keep only these, such as estimator=mle,cmle systems=10"
    _add_list(parser, "--measures", "MEASURE", measures)
    _add_list(parser, "--where", "KEY=VALUE", where)
    _add_list(parser, "--labels", "NAME=TEXT", "how to show these, such as units=n; $...$ is TeX")


def selection(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords ``where`` and ``labels``."""
    labels: dict[str, Any] = {}
    for word in arguments.labels or ():
        # An estimand may hold "=" too, within brackets.
        if not (found := re.fullmatch(r"((?:[^=(]|\(.*?\))+)=(.+)", word)):
            raise InputError(f"--labels needs NAME=TEXT, such as units=n, not '{word}'.")
        labels[found[1]] = {"tex": found[2]} if re.fullmatch(r"\$.+\$", found[2]) else found[2]
    return {"where": conditions(arguments.where), "labels": labels}


def add_layout(parser: argparse.ArgumentParser) -> None:
    for side in "rows", "columns":
        keys = "scenario, parameter, estimator, measure or a setting"
        _add_list(parser, f"--{side}", "KEY", f"what labels a table's {side}: {keys}")


def add_format(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--format", default="table", metavar="|".join(FORMATS))
    parser.add_argument("--width", type=int, help="longest line (default: the terminal's, or 100)")


def add_style(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-mcse", dest="mcse", action="store_false", help="leave out the Monte Carlo errors"
    )
    parser.add_argument("--decimals", type=int, metavar="N", help="round every value alike")
    parser.add_argument("--caption", metavar="TEXT", help="in place of the title")
    parser.add_argument("--label", metavar="NAME", help="for references, such as tab:mse")


def style(arguments: argparse.Namespace) -> dict[str, Any]:
    return {key: getattr(arguments, key) for key in ("mcse", "decimals", "caption", "label")}


def _add_list(parser: argparse.ArgumentParser, flag: str, metavar: str, help: str) -> None:
    parser.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=help)


def write(text: str, format: str) -> None:
    if format != "table" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # a file format, whatever the terminal takes
    sys.stdout.write(text)

"""Fit a failure log or life test, and turn the fit into a report or a study."""

import argparse
import sys
from typing import Any

from simstudy.cli.arguments import add_reading_options, names
from simstudy.cli.table_options import write
from simstudy.data.datasets import DATASETS
from simstudy.data.layouts.options import ROLES, SYNONYMS, UNITS
from simstudy.errors import InputError
from simstudy.fitting.api import NotWrittenError, fit
from simstudy.fitting.formats import FORMATS
from simstudy.study.yaml_files import parse_yaml

_FILE = f"a CSV, workbook, Parquet, Stata, SPSS or R file, or one of {', '.join(DATASETS)}"
_SETTINGS = (
    "distribution=weibull,lognormal or intensity=power_law names the models; estimands=B10,mean "
    "what to estimate; interval=profile (or wald, bootstrap, exact) the limits; "
    "side=lower a bound. `simstudy list mle` has all the settings"
)


class _Several(argparse.Action):
    """Collect several words. If FILE is still missing, the last of them may be it."""

    def __call__(
        self, _: Any, namespace: argparse.Namespace, words: Any, option: Any = None
    ) -> None:
        setattr(namespace, self.dest, [*getattr(namespace, self.dest), *words])
        if len(words) > 1:
            namespace.holds_file = self.dest


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", nargs="?", metavar="FILE", help=_FILE)
    parser.usage = "%(prog)s FILE [--estimator NAME] [--set KEY=VALUE ...] [options]"
    parser.set_defaults(holds_file=None)
    several: dict[str, Any] = {"nargs": "+", "action": _Several, "default": []}
    add = parser.add_argument_group("the model and the method").add_argument
    methods = "one or several (default: mle, or for a plain log plp_reference)"
    add("--estimator", metavar="NAME", help=methods, **several)
    add("--set", metavar="KEY=VALUE", help=_SETTINGS, **several)

    add = parser.add_argument_group("what to estimate (see also --set estimands=)").add_argument
    add("--at", metavar="T,T", help="times for intensity, MTBF and reliability", **several)
    add("--window", type=float, metavar="T", help="forecast the failures this far beyond the end")

    add = parser.add_argument_group("intervals (see also --set interval=)").add_argument
    add("--level", type=float, default=0.95, help="of all intervals (default: 0.95)")
    add("--calibrate", action="store_true", help="measure what each interval really covers")
    add("--replications", type=int, metavar="N", help="calibrate on this many data sets")
    add("--seed", type=int, default=1, help="for samplers and --calibrate (default: 1)")

    observation = parser.add_argument_group("how repairable systems were observed")
    ending = observation.add_mutually_exclusive_group().add_argument
    ending("--end-time", metavar="T", help="the time or date at which observation ended")
    ending("--failure-truncated", action="store_true", help="each ended at its last failure")
    observation.add_argument(
        "--systems", type=int, metavar="M", help="how many, with those not listed"
    )

    add = parser.add_argument_group(
        "what the rows mean (needed only if a message asks)"
    ).add_argument
    add("--failed-values", metavar="V,V", default=(), help="the words or codes of failures")
    add("--gaps", action=argparse.BooleanOptionalAction, help="times are those between failures")
    add("--inspections", action="store_true", help="failures were only found at their times")
    add("--units", type=int, metavar="N", help="how many in a life test, with those not listed")
    add("--where", action="append", metavar="COL=V,V", help="use only these rows; also COL!=V")

    add = parser.add_argument_group(
        "regression and samples (a column that a formula names is a covariate too)"
    ).add_argument
    add("--covariates", metavar="COL,COL", default=(), help="columns that each get an effect")
    add("--sample-column", metavar="NAME", help="fit each of its labels; see --set separate=")

    add = parser.add_argument_group("output").add_argument
    add("--format", choices=FORMATS, default="table", help="(default: table)")
    add("--report", metavar="OUT.html", help="write the estimates with pictures")
    add("--study", metavar="OUT.yaml", help="write a study at the fitted values")

    add = parser.add_argument_group("columns with other names ('' ignores one)").add_argument
    for role in (*ROLES, *SYNONYMS):
        if role != "sample":
            add(f"--{role.replace('_', '-')}-column", metavar="NAME")

    add = parser.add_argument_group("times that are dates").add_argument
    add("--start", metavar="DATE", help="the date of age 0, unless a column 'start' gives it")
    add("--unit", metavar="UNIT", help=", ".join(UNITS))
    add_reading_options(parser)


def execute(arguments: argparse.Namespace) -> None:
    given = dict(vars(arguments))  # turned into the keywords of `fit`
    format, holds_file = given.pop("format"), given.pop("holds_file")
    if given["source"] is None:
        if holds_file is None:
            raise InputError(f"name the FILE to fit: {_FILE}.")
        given["source"] = given[holds_file].pop()
    given["estimator"] = names(given["estimator"])
    given["at"] = [_time(word) for word in names(given["at"]) or ()]
    given["settings"] = dict(map(_setting, given.pop("set")))
    columns = {role: given.pop(f"{role}_column") for role in (*ROLES, *SYNONYMS)}
    given["columns"] = {role: name for role, name in columns.items() if name is not None}
    if (replications := given.pop("replications")) is not None:
        given["calibrate"] = replications
    try:
        write(FORMATS[format](fit(**given)), format)
    except NotWrittenError as error:
        write(FORMATS[format](error.table), format)
        sys.stdout.flush()  # so that the refusal comes last
        raise


def _time(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise InputError(f"--at takes ages such as 5,12.5, and {word!r} is not one.") from None


def _setting(word: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in word.partition("="))
    if not (key and equals):
        raise InputError(f"--set takes KEY=VALUE, such as tau=1, not {word!r}.")
    place = f"--set {key}"
    if "," not in value or value.startswith(("[", "{", "'", '"')):
        return key, parse_yaml(value, place)
    if "(" not in value:
        return key, parse_yaml(f"[{value}]", place)
    parts: list[str] = []
    for piece in value.split(","):  # A comma within brackets belongs to a formula.
        within = parts and parts[-1].count("(") > parts[-1].count(")")
        parts.append(f"{parts.pop()},{piece}" if within else piece)
    values = [parse_yaml(part.strip(), place) for part in parts]
    return key, values if len(values) > 1 else values[0]

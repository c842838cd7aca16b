"""Print the results in a folder as a table: plain text, LaTeX, Markdown, HTML or CSV."""

import argparse
import logging

import pandas as pd

import simstudy
from simstudy.cli.arguments import names
from simstudy.cli.table_options import (
    add_format,
    add_layout,
    add_selection,
    add_style,
    selection,
    style,
    write,
)
from simstudy.errors import InputError
from simstudy.reporting.source import open_source
from simstudy.reporting.tables import overview, table

log = logging.getLogger("simstudy")


def configure(parser: argparse.ArgumentParser) -> None:
    add_selection(parser)
    add_layout(parser)
    add_format(parser)
    add_style(parser)
    parser.add_argument("--bold", action="store_true", help="mark the best estimator's values")
    parser.add_argument("--ranks", action="store_true", help="rank the estimators in superscripts")
    instead = parser.add_argument_group("in place of the table").add_mutually_exclusive_group()
    instead.add_argument("--findings", action="store_true", help="the scorecard and the findings")
    instead.add_argument("--methods", action="store_true", help="a paragraph on the study's design")


def execute(arguments: argparse.Namespace) -> None:
    if arguments.findings or arguments.methods:
        write(_prose(arguments), arguments.format)
        return
    text = table(
        arguments.folder,
        arguments.format,
        names(arguments.measures),
        names(arguments.rows),
        names(arguments.columns),
        width=arguments.width,
        bold=arguments.bold,
        ranks=arguments.ranks,
        **selection(arguments),
        **style(arguments),
    )
    write(text, arguments.format)


def _prose(arguments: argparse.Namespace) -> str:
    of_tables = ["rows", "columns", "decimals", "caption", "label"]
    of_tables += ["measures"] if arguments.findings else []
    given = [name for name in of_tables if getattr(arguments, name) is not None]
    given += [name for name in ("bold", "ranks") if getattr(arguments, name)]
    if given or not arguments.mcse:
        flag = "findings" if arguments.findings else "methods"
        raise InputError(f"--{flag} does not take --{[*given, 'no-mcse'][0]}.")
    options = {"width": arguments.width, **selection(arguments)}
    if arguments.findings:
        return str(simstudy.findings(arguments.folder, arguments.format, **options))
    measures = names(arguments.measures)
    return str(simstudy.methods(arguments.folder, arguments.format, measures, **options))


def print_results(summary: pd.DataFrame) -> None:
    """Print what `run` and `merge` end with."""
    from simstudy.reporting import findings  # which `show` and the other commands need not wait for

    source = open_source(summary)
    print(overview(source), flush=True)
    if text := findings.as_text(source, brief=True):
        print(text, end="")
    if idle := set(source.manifest.get("labels") or ()) - set(source.nameable()):
        log.warning(
            "Nothing in the results has the name of the labels %s.", ", ".join(sorted(idle))
        )
    print(f"Results are in {summary.attrs['output_dir']}")

"""Print the results in a folder as a table: plain text, LaTeX, Markdown, HTML or CSV."""

import argparse

import pandas as pd

from simstudy.cli.arguments import conditions, names
from simstudy.cli.table_options import (
    add_format,
    add_layout,
    add_selection,
    add_style,
    style,
    write,
)
from simstudy.errors import InputError
from simstudy.reporting.source import open_source
from simstudy.reporting.tables import overview, table
from simstudy.reporting.tables.formats import require_format


def configure(parser: argparse.ArgumentParser) -> None:
    add_selection(parser)
    add_layout(parser)
    add_format(parser)
    add_style(parser)
    parser.add_argument("--bold", action="store_true", help="mark the best estimator's values")
    parser.add_argument(
        "--findings", action="store_true", help="print the findings in full, in place of the table"
    )


def execute(arguments: argparse.Namespace) -> None:
    if arguments.findings:
        _print_findings(arguments)
        return
    text = table(
        arguments.folder,
        arguments.format,
        names(arguments.measures),
        names(arguments.rows),
        names(arguments.columns),
        where=conditions(arguments.where),
        width=arguments.width,
        bold=arguments.bold,
        **style(arguments),
    )
    write(text, arguments.format)


def _print_findings(arguments: argparse.Namespace) -> None:
    from simstudy.reporting import findings

    of_tables = ("measures", "rows", "columns", "decimals", "caption", "label")
    given = any(getattr(arguments, name) is not None for name in of_tables)
    if given or arguments.bold or not arguments.mcse or arguments.format != "table":
        raise InputError("--findings prints plain text, and takes only --where and --width.")
    require_format(arguments.format, arguments.width)
    source = open_source(arguments.folder).where(conditions(arguments.where))
    text = findings.as_text(source, brief=False, width=arguments.width)
    print(text or "These results have no estimate and no test to judge.\n", end="")


def print_results(summary: pd.DataFrame) -> None:
    """Print what `run` and `merge` end with."""
    from simstudy.reporting import findings  # which `show` and the other commands need not wait for

    source = open_source(summary)
    print(overview(source), flush=True)
    if text := findings.as_text(source, brief=True):
        print(text)
    print(f"Results are in {summary.attrs['output_dir']}")

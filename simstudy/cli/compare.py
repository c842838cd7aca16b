"""`simstudy compare`."""

import argparse

from simstudy.cli.arguments import names
from simstudy.cli.table_options import add_format, add_selection, add_style, selection, style, write
from simstudy.reporting.compare import TABLES, compare
from simstudy.reporting.tables.formats import require_format


def configure(parser: argparse.ArgumentParser) -> None:
    add_selection(parser)
    baseline = "the estimator to subtract from the others (default: the study's, or every pair)"
    parser.add_argument("--baseline", metavar="LABEL", help=baseline)
    parser.add_argument(
        "--only", choices=TABLES, help="one table (for CSV the default is the first)"
    )
    add_format(parser)
    add_style(parser)


def execute(arguments: argparse.Namespace) -> None:
    require_format(arguments.format, arguments.width)
    comparison = compare(
        arguments.folder,
        names(arguments.measures),
        baseline=arguments.baseline,
        **selection(arguments),
    )
    options = {"width": arguments.width, **style(arguments)}
    write(comparison.table(arguments.format, arguments.only, **options), arguments.format)

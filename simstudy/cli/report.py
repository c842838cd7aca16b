"""Write one self-contained HTML report of the results in a folder."""

import argparse
from pathlib import Path

from simstudy.cli.arguments import names
from simstudy.cli.table_options import add_layout, add_selection, selection
from simstudy.reporting.pages.report import report


def configure(parser: argparse.ArgumentParser) -> None:
    add_selection(parser)
    add_layout(parser)
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="the page (default: DIR/report.html)"
    )
    parser.add_argument(
        "--figures", type=Path, metavar="FOLDER", help="draw all figures, and save each as a PDF"
    )
    parser.add_argument(
        "--all-figures", action="store_true", help="add the figures that show no finding, folded"
    )


def execute(arguments: argparse.Namespace) -> None:
    path = report(
        arguments.folder,
        arguments.output,
        measures=names(arguments.measures),
        rows=names(arguments.rows),
        columns=names(arguments.columns),
        **selection(arguments),
        figures=arguments.figures,
        all_figures=arguments.all_figures,
    )
    print(path)

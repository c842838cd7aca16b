"""Run studies, compare them with their papers' tables, and print the counts."""

import argparse
import logging
from pathlib import Path

from simstudy.cli.arguments import add_reading_options

log = logging.getLogger("simstudy")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "studies",
        nargs="*",
        metavar="STUDY",
        help="a built-in name or a study file (default: all built-in ones with published tables)",
    )
    add(
        "--output-dir",
        metavar="DIR",
        help="for the tables and runs (default: results/reproduction)",
    )
    add("--full", action="store_true", help="use the papers' sizes for MCMC too; this is very long")
    add("--as-stated", action="store_true", help="run the designs as the papers print them")
    add("--undo", action="append", default=[], metavar="NAME", help="leave out one correction")
    add("--published", metavar="CSV", help="the printed cells, for a study of your own")
    add("--paper-replications", type=float, metavar="M", help="the number behind the printed cells")
    add("--replications", type=float, metavar="R", help="ours, in place of each study's own")
    add("--seed", type=int, help="in place of each study's own")
    add("--n-jobs", type=int, metavar="N", help="worker processes (default: all cores)")
    add_reading_options(parser)


def execute(arguments: argparse.Namespace) -> None:
    from simstudy.reporting.tables import escape
    from simstudy.tools.audit import counts, outputs, reproduce

    table = reproduce(**vars(arguments))
    tally = counts(table)
    lines = [("study", *tally.columns), *tally.itertuples()]
    if len(tally) > 1:
        lines.append(("total", *tally.sum()))
    names = [escape.terminal(line[0]) for line in lines]
    for name, (_, *figures) in zip(names, lines, strict=True):
        print(name.ljust(max(map(len, names))), *(f"{figure:>12}" for figure in figures))
    if corrected := table["corrections"][table["corrections"] != ""].tolist():
        log.info(
            "%s of these cells rely on corrections to the stated design: %s. --as-stated leaves "
            "them out.",
            f"{len(corrected):,}",
            escape.terminal(", ".join(dict.fromkeys(", ".join(corrected).split(", ")))),
        )
    log.info("Every cell is shown in %s", Path(table.attrs["output_dir"], outputs.PAGE))

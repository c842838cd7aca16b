"""`simstudy plot`."""

import argparse
from contextlib import suppress

import simstudy
from simstudy.cli.arguments import names
from simstudy.cli.table_options import add_selection, selection, write


def configure(parser: argparse.ArgumentParser) -> None:
    add_selection(parser)
    add = parser.add_argument
    add("--x", metavar="SETTING", help="what goes on the x axis (default: the sample size)")
    panels = "parameter, measure or settings, which are the last to be split over figures"
    add("--panels", nargs="+", action="extend", metavar="KEY", help=panels)
    add("--width", default="page", metavar="column|page|INCHES", help="(default: page)")
    add("-o", "--output", default="figure.pdf", metavar="FILE", help="a .pdf, .svg, .eps or .png")
    printed = "print each file's name and caption, or a LaTeX float with both"
    add("--format", choices=["text", "latex"], default="text", help=printed)


def execute(arguments: argparse.Namespace) -> None:
    width = arguments.width
    with suppress(ValueError):
        width = float(width)
    written = simstudy.plot(
        arguments.folder,
        arguments.output,
        measures=names(arguments.measures),
        x=arguments.x,
        panels=names(arguments.panels),
        width=width,
        **selection(arguments),
    )
    for each in written:
        if arguments.format == "latex":
            write(each.latex, "latex")
        else:
            print(f"{each.path}: {each.caption}")

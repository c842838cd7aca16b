"""`simstudy verify`."""

import argparse
import sys

import simstudy


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "This RUNS THE CODE in the folder, so treat it as you would its author's script; show and "
        "report never do. The exit status is 1 if anything differs by more than rounding."
    )
    parser.add_argument("folder", metavar="DIR", help="a finished run's folder")
    parser.add_argument(
        "--seconds", type=float, default=30, help="the time for doing work again (default: 30)"
    )


def execute(arguments: argparse.Namespace) -> None:
    found = simstudy.verify(arguments.folder, seconds=arguments.seconds)
    print(found)
    if found.verdict == "different":
        sys.exit(1)

"""`simstudy list`."""

import argparse
import shutil
import textwrap

import yaml

from simstudy import catalogue
from simstudy.data.datasets import DATASETS
from simstudy.text import read_text


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="a generator, estimator, law, study or data set"
    )


def execute(arguments: argparse.Namespace) -> None:
    columns = min(shutil.get_terminal_size((100, 24)).columns, 120)
    if arguments.name:
        from simstudy.tools.describing import described  # which loads NumPy

        print(described(arguments.name, max(columns, 40)))
        return
    sections = {
        "Studies (simstudy run study=NAME)": {
            name: str(yaml.load(read_text(path, 10**7), yaml.BaseLoader).get("aims", ""))
            for name, path in catalogue.studies().items()
        },
        "Generators": _plugins("generator"),
        "Estimators": _plugins("estimator"),
        "Data sets (simstudy fit NAME)": {
            name: each.description for name, each in DATASETS.items()
        },
    }
    indent = 4 + max(len(name) for section in sections.values() for name in section)
    width = max(columns, indent + 30)
    for title, section in sections.items():
        print(title)
        for name, text in section.items():
            first = f"  {name}".ljust(indent)
            print(
                textwrap.fill(text, width, initial_indent=first, subsequent_indent=" " * indent)
                or first
            )
        print()
    print("`simstudy list NAME` shows one in full, and `simstudy list laws` names the laws.")


def _plugins(kind: catalogue.Kind) -> dict[str, str]:
    entries = catalogue.installed(kind) | catalogue.built_in(kind)
    return {name: entries[name].description.replace("``", "") for name in sorted(entries)}

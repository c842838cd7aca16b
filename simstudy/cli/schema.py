"""`simstudy schema`."""

import argparse
import json


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Save it as study.schema.json, and begin a study file with the line "
        "'# yaml-language-server: $schema=study.schema.json'."
    )


def execute(arguments: argparse.Namespace) -> None:
    from simstudy.tools.schema import study_schema

    print(json.dumps(study_schema(), indent=1))

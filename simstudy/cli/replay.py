"""`simstudy replay`."""

import argparse
import sys
from pathlib import Path

import simstudy

_ROWS_SHOWN = 200


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="a run's folder")
    parser.add_argument("scenario", metavar="SCENARIO")
    parser.add_argument("replication", metavar="REPLICATION", help="its number, from 0")
    parser.add_argument("--estimator", action="append", metavar="LABEL", help="run only this one")
    parser.add_argument("--study", metavar="FILE", help="take the plug-ins from this study file")
    parser.add_argument(
        "--save",
        type=Path,
        metavar="FILE",
        help="write the data to a .csv or .parquet file, and the truth beside it",
    )
    parser.add_argument(
        "--pdb", action="store_true", help="open the debugger where an estimator raises"
    )


def execute(arguments: argparse.Namespace) -> None:
    import numpy as np

    found = simstudy.replay(
        arguments.folder,
        arguments.scenario,
        arguments.replication,
        estimators=arguments.estimator,
        study=arguments.study,
        pdb=arguments.pdb,
    )
    if arguments.save:
        print("Saved {} and {}".format(*found.save(arguments.save)))
    elif (table := found.table()) is None:
        print(f"Data\n{found.data!r}")
    else:
        exact = table.to_string(index=False, max_rows=_ROWS_SHOWN, float_format=str, na_rep="")
        print(f"Data\n{exact}")
    for title, values in ("Truth", found.truth), ("Latent", found.latent):
        if values:
            print(f"\n{title}")
        for name, value in values.items():
            lead = f"  {name} = "
            print(lead + np.array2string(np.asarray(value), separator=", ", prefix=lead))
    if len(found.estimates):
        print(f"\nEstimates\n{found.estimates.to_string(index=False, na_rep='')}")
    sys.stdout.flush()
    for label, problem in found.problems.items():
        print(f"\n{label}: {problem.rstrip()}", file=sys.stderr)

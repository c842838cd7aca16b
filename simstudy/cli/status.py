"""`simstudy status`."""

import argparse

import simstudy
from simstudy.text import for_shell

_SCENARIOS_SHOWN = 30


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="a run's folder, or a multirun's")


def execute(arguments: argparse.Namespace) -> None:
    from simstudy.engine.replication.ranges import spans

    cells = simstudy.status(arguments.folder)
    names = cells["job"] + ": " + cells["scenario"] if "job" in cells else cells["scenario"]
    scenarios = list(cells.groupby(names, sort=False))
    if len(scenarios) > _SCENARIOS_SHOWN:
        scenarios = [each for each in scenarios if (each[1]["done"] < each[1]["planned"]).any()]
    width = max((len(str(name)) for name, _ in scenarios), default=0)
    for name, rows in scenarios[:_SCENARIOS_SHOWN]:
        slowest = rows.iloc[int((rows["planned"] - rows["done"]).argmax())]
        line = f"{name!s:<{width}}  {slowest['done']:>13,} of {slowest['planned']:,} replications"
        behind = rows["estimator"][rows["done"] < rows["planned"]]
        if 0 < len(behind) < len(rows):
            line += f" ({', '.join(behind)})"
        print(line)
    if len(scenarios) > _SCENARIOS_SHOWN:
        print(f"and {len(scenarios) - _SCENARIOS_SHOWN:,} more unfinished scenarios")

    done, planned = int(cells["done"].sum()), int(cells["planned"].sum())
    folder = for_shell(arguments.folder)
    if shards := sorted(set().union(*cells["missing_shards"])):
        print(f"Not finished: {100 * done // planned}% done; missing shards: {spans(shards)}")
    elif done < planned:
        print(f"Not finished: {100 * done // planned}% done. The run's command carries on with it.")
    elif _is_summarised(arguments.folder):
        print(f"Complete. For the table: simstudy show {folder}")
    else:
        print(f"All the work is done. For the summary: simstudy merge {folder}")


def _is_summarised(folder: str) -> bool:
    from simstudy.engine.store import Folder

    try:
        return not Folder(folder).is_behind_its_jobs() and "complete" not in simstudy.load(folder)
    except simstudy.InputError:
        return False

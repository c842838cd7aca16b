"""The stored form of a part of work: a JSON header that points into one array of numbers."""

import json
from itertools import chain
from typing import Any

import numpy as np

from simstudy.contract import Floats
from simstudy.engine.replication.tally_tree import Part
from simstudy.measures.incidents import Incident
from simstudy.measures.moments import Joint, Moments, Pairs
from simstudy.measures.results import Event, Outcome, Results
from simstudy.measures.tally import ParameterTally, Tally


def encode(part: Part) -> tuple[str, Floats]:
    """Return the header, in which each array is its [start, stop], and the arrays end to end."""
    arrays: list[Floats] = [np.empty(0)]
    used = 0

    def place(array: Floats) -> list[int]:
        nonlocal used
        arrays.append(array)
        used += len(array)
        return [used - len(array), used]

    header: dict[str, Any]
    if isinstance(part, Tally):
        header = {
            "parameters": {name: _fields(tally) for name, tally in part.parameters.items()},
            "incidents": list(part.incidents.items()),
        }
    else:
        header = {
            "outcomes": {name: outcome._asdict() for name, outcome in part.outcomes.items()},
            "events": list(part.events.items()),
        }
    return json.dumps(header, default=place, separators=(",", ":")), np.concatenate(arrays)


def _fields(tally: ParameterTally) -> dict[str, Any]:
    moments = np.fromiter(chain.from_iterable(tally.moments.values()), np.float64)
    joints = {measure: np.append(*joint) for measure, joint in tally.joints.items()}
    return {**tally._asdict(), "series": list(tally.moments), "moments": moments, "joints": joints}


def decode(start: int, stop: int, text: str, values: Floats) -> Part:
    def array(place: Any) -> Any:
        return values[place[0] : place[1]].copy() if isinstance(place, list) else place

    def arrays(places: dict[str, Any]) -> dict[str, Any]:
        return {key: array(place) for key, place in places.items()}

    def outcome(series: Any = None, labels: Any = (), **columns: Any) -> Outcome:
        return Outcome(**arrays(columns), series=arrays(series or {}), labels=labels)

    header = json.loads(text)
    if "outcomes" in header:
        outcomes = {name: outcome(**fields) for name, fields in header["outcomes"].items()}
        events = {Event(*event): array(at).astype(np.int64) for event, at in header["events"]}
        return Results(start, stop, outcomes, events)
    parameters = {}
    for name, fields in header["parameters"].items():
        rows = array(fields["moments"]).reshape(-1, len(Moments._fields)).tolist()
        moments = [Moments(int(n), *rest) for n, *rest in rows]
        paired, joints = fields["paired"], arrays(fields.get("joints", {}))
        parameters[name] = ParameterTally(
            fields["truth"],
            dict(zip(fields["series"], moments, strict=True)),
            fields["counts"],
            arrays(fields["tails"]),
            paired and Pairs(Moments(*paired[0]), Moments(*paired[1]), paired[2]),
            {measure: Joint(flat[:2], flat[2:].reshape(5, 5)) for measure, flat in joints.items()},
            fields.get("choices", {}),
        )
    incidents = {
        Event(*event): Incident(reason, total, tuple(examples))
        for event, (reason, total, examples) in header["incidents"]
    }
    return Tally(start, stop, parameters, incidents)

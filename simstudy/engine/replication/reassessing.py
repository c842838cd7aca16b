"""Tally work again from its kept estimates, for another baseline, null value or measure."""

from collections.abc import Callable
from functools import reduce

from simstudy.engine.replication.blocks import cuts
from simstudy.engine.replication.ranges import Range
from simstudy.engine.replication.tally_tree import Part, TallyTree
from simstudy.measures.results import Results
from simstudy.measures.tallier import Criteria
from simstudy.measures.tally import Tally

_AT_ONCE = 1 << 16  # replications


def reassessed(
    part: Part, assessed: Callable[[Range], Results], tally_size: int, criteria: Criteria
) -> Part:
    """Return a part as a run with these criteria would have made it.

    ``assessed`` gives a range's kept results with the new baseline and losses. Kept estimates do
    not say why a fit failed, nor what was never chosen, so that is taken from the old part.
    """
    if isinstance(part, Results):
        found = assessed((part.start, part.stop)).outcomes
        outcomes = {
            name: found[name] if name in found and not old.labels else old
            for name, old in part.outcomes.items()
        }
        return Results(part.start, part.stop, outcomes, part.events)
    tree = TallyTree(tally_size, tally_size, criteria)
    for within in cuts((part.start, part.stop), max(tally_size, _AT_ONCE)):
        tree.add(assessed(within))
    fresh = reduce(Tally.merge, [each for each in tree.parts() if isinstance(each, Tally)])
    parameters = {
        name: fresh.parameters.get(name, old)._replace(choices=old.choices)
        for name, old in part.parameters.items()
    }
    return part._replace(parameters=parameters)

"""The tree that dots in cause labels describe."""

import re
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache

MAX_CAUSES = 1000
#: The label of the root, which stands for the whole system.
SYSTEM = ""

# The dots of "Misc." and "No. 3" are punctuation, not branches.
_BRANCH = re.compile(r"(?<=[^.\s])\.(?=[^.\s])")


def ancestors(label: str) -> list[str]:
    """Return the nodes above a leaf or node, from the root down.

    >>> ancestors("pump.seal.ring")
    ['', 'pump', 'pump.seal']
    """
    if label == SYSTEM:
        return []
    return [SYSTEM, *(label[: dot.start()] for dot in _BRANCH.finditer(label))]


@lru_cache(maxsize=64)
def cause_tree(causes: tuple[str, ...]) -> Mapping[str, list[int]]:
    """Map the root, every node and every leaf to the positions of its leaves in ``causes``.

    >>> cause_tree(("1.1", "1.2", "2"))
    {'': [0, 1, 2], '1': [0, 1], '1.1': [0], '1.2': [1], '2': [2]}
    """
    if not 1 <= len(causes) <= MAX_CAUSES:
        raise ValueError(f"There are {len(causes):,} causes; give from 1 to {MAX_CAUSES:,}.")
    leaves = Counter(causes)
    tree: dict[str, list[int]] = {}
    for position, leaf in enumerate(causes):
        if not leaf.strip():
            raise ValueError("A cause has an empty label. Give every cause a name.")
        if leaves[leaf] > 1:
            raise ValueError(f"The cause '{leaf}' is listed twice. Give each its own label.")
        for node in ancestors(leaf):
            if node in leaves:
                raise ValueError(
                    f"'{node}' is both a cause and the parent of '{leaf}'. "
                    f"Rename the cause, for example to '{node}.other'."
                )
            tree.setdefault(node, []).append(position)
        tree[leaf] = [position]
    return tree

"""Keep from OmegaConf, which resolves ``${...}``, the values that it cannot hold."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simstudy.errors import InputError
from simstudy.study.limits import count_values, require_shallow
from simstudy.study.plugins.signatures import unspelt
from simstudy.study.yaml_files import texts

_MAX_TEXT = 10_000  # characters around an interpolation
_LONG_LIST = 1_000


def _is_marked(text: str) -> bool:
    return "${" in text


@dataclass
class Placeholders:
    """Stand for live objects, TeX that looks like an interpolation, and slow, long lists."""

    is_interpolation: Callable[[str], object] = _is_marked
    _held: dict[str, Any] = field(default_factory=dict)

    def without(self, tree: Any) -> Any:
        """Return a tree for OmegaConf, with a token in the place of each such value."""
        if isinstance(tree, Mapping):
            return {str(key): self.without(value) for key, value in tree.items()}
        if isinstance(tree, list | tuple):
            if count_values([tree], _LONG_LIST) <= _LONG_LIST or self.interpolates(tree):
                return [self.without(item) for item in tree]
            return self.hold(unspelt(tree), f"a list of {len(tree):,}")
        if isinstance(tree, str) and self.is_interpolation(tree):
            require_shallow(tree)
            if len(tree) > _MAX_TEXT:
                limit = f"the limit of {_MAX_TEXT:,} characters for a text with ${{...}}"
                raise InputError(f"'{tree[:40]}...' is beyond {limit}.")
            return tree
        value = tree.item() if isinstance(tree, np.generic) else unspelt(tree)
        plain = type(value) in (int, float, bool, type(None))
        if plain or (type(value) is str and not _is_marked(value)):
            return value
        return self.hold(value, type(value).__name__)

    def restored(self, tree: Any) -> Any:
        if isinstance(tree, dict):
            return {key: self.restored(value) for key, value in tree.items()}
        if isinstance(tree, list):
            return [self.restored(item) for item in tree]
        return self._held.get(tree, tree) if isinstance(tree, str) else tree

    def interpolates(self, tree: Any) -> bool:
        return any(map(self.is_interpolation, texts(tree)))

    def hold(self, value: Any, what: str) -> str:
        """Return a token for one value."""
        token = f"<{what}, no. {len(self._held) + 1}>"
        self._held[token] = value
        return token


def filled(tree: Any, values: Any, placeholders: Placeholders) -> Any:
    """Return a tree with its interpolations taken from ``values``, and all else as it is."""
    if not placeholders.interpolates(tree):
        return tree
    if isinstance(tree, Mapping):
        return {key: filled(value, values[str(key)], placeholders) for key, value in tree.items()}
    if isinstance(tree, list | tuple):
        return [filled(*pair, placeholders) for pair in zip(tree, values, strict=True)]
    return values

"""Find the names in the user's formulas that are columns of the table, and so covariates."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from simstudy.contract import Settings
from simstudy.data.files import Table
from simstudy.data.layouts.covariates import as_word
from simstudy.data.layouts.options import LayoutOptions, column_option
from simstudy.data.layouts.roles import Roles
from simstudy.errors import InputError, is_typo
from simstudy.models.compiler.interface import KINDS
from simstudy.models.formula import parse
from simstudy.study.plugins import Definition

log = logging.getLogger("simstudy")

_LAWS = {"distribution", "intensity", "causes"}
#: The settings whose keys are parameters.
_OF_PARAMETERS = ("fixed", "prior", "bounds", "start")


@dataclass
class Names:
    """The names in the settings of all estimators, which are read before these are configured.

    Attributes
    ----------
    free
        Those in formulas, but for the time, defined names and covariates with steps.
    parameters
        Those that a setting treats as a parameter, each with that setting.
    covariates
        Those that the setting ``covariates`` lists without steps.
    unreadable
        The formulas that could not be read. The estimator says why, with their keys.
    """

    free: list[str] = field(default_factory=list)
    parameters: dict[str, str] = field(default_factory=dict)
    covariates: list[str] = field(default_factory=list)
    unreadable: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, settings: Mapping[str, Any], estimators: Sequence[Definition]) -> "Names":
        """Gather them from ``--set``, and from estimators that were given as objects."""
        objects = [each.found for each in estimators if isinstance(each.found, Settings)]
        names, bound = cls(), {"t"}
        for path, value in _leaves([settings, *objects], ()):
            following, key = dict(pairwise(path)), path[-1] if path else ""
            names.parameters |= {following[x]: x for x in _OF_PARAMETERS if x in following}
            typed = key in (*KINDS, "pdf", "support") and _LAWS.intersection(path[:-1])
            if isinstance(value, str) and (typed or "define" in following):
                try:
                    names.free += parse(value).names
                except InputError:
                    names.unreadable.append(value)
            if "define" in following:
                bound.add(following["define"])
            elif key == "variable" or (typed and key == "quantile"):
                bound.add(str(value) if key == "variable" else "u")
            elif key == "steps" and "covariates" in following:
                bound.add(following["covariates"])
            elif "covariates" in following or (key == "covariates" and isinstance(value, str)):
                names.covariates.append(following.get("covariates", value))
        names.free = [name for name in dict.fromkeys(names.free) if name not in bound]
        return names

    def added_to(self, layout: LayoutOptions, table: Table) -> LayoutOptions:
        """Return the options with the columns that the settings name.

        A column that the user ignores, or gave a role, leaves its name to a parameter.
        """
        named_roles = [name for role, name in layout.columns.items() if name and role != "sample"]
        taken = {p for name in named_roles if table.has(name) for p in table.places(name)}
        words = {as_word(heading): heading for heading in table.columns}

        def column(name: str) -> str:
            heading = table.name(name) if table.has(name) else words.get(name, "")
            return (
                "" if not heading or table.places(heading)[0] in taken | table.ignored else heading
            )

        listed = [*layout.covariates, *filter(None, map(column, self.covariates))]
        in_formulas = {name: heading for name in self.free if (heading := column(name))}
        named = {as_word(heading): heading for heading in map(table.name, listed)} | in_formulas
        for name in sorted(named.keys() & self.parameters.keys()):
            raise InputError(
                f"'{name}' is both a column of {table.source} and a parameter in "
                f"{self.parameters[name]}. Rename one, or give --ignore {named[name]!r}."
            )
        if len(set(in_formulas.values())) < len(in_formulas):
            raise InputError(
                f"two of the names {', '.join(in_formulas)} in the formulas match one column of "
                f"{table.source}, as letter case does not matter there. Rename the parameter."
            )
        for word, heading in words.items():
            if word and word != heading and any(heading in text for text in self.unreadable):
                raise InputError(f"in a formula, write the column {heading!r} as {word}.")
            for name in self.free if heading not in named.values() else ():
                if name not in in_formulas and is_typo(name, word):
                    log.warning("%s is a parameter. Did you mean the column %s?", name, word)
        found = replace(layout, covariates=tuple(listed), in_formulas=in_formulas)
        if in_formulas:
            _refuse_lost_role(table, replace(found, in_formulas={}), found)
        return found


def _refuse_lost_role(table: Table, before: LayoutOptions, after: LayoutOptions) -> None:
    """A parameter called c or delta must not turn the survivors into failures."""
    try:
        usual = Roles(table, before)
    except InputError:
        return
    left = Roles(table, after)
    for name, heading in after.in_formulas.items():
        for role in usual.headings.keys() - left.headings.keys():
            if usual.headings[role] == heading and role not in ("system", "cause"):
                raise InputError(
                    f"'{name}' is in a formula, and is also the column {heading!r}, which seems "
                    f"to have another job. If {name} is a parameter, give {column_option(role)} "
                    f"{heading!r}; if it is a covariate, --covariates {heading!r}."
                )


def _leaves(value: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield each plain value among nested settings, after the keys that lead to it."""
    if isinstance(value, Settings):
        value = value.model_dump(exclude_defaults=True)
    if isinstance(value, Mapping) and value:
        for key, inner in value.items():
            yield from _leaves(inner, (*path, *str(key).split(".")))
    elif isinstance(value, list | tuple):
        for inner in value:
            yield from _leaves(inner, path)
    else:
        yield path, value

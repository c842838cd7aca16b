"""Read printed cells with their digits, and find the scenario and estimator of each."""

import json
import logging
import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from functools import cache
from typing import Any

import pandas as pd

from simstudy.data.files import ReadOptions, Table, read_table
from simstudy.data.files.formats import find_format
from simstudy.data.files.numbers import normalised
from simstudy.errors import InputError, naming, suggest
from simstudy.measures.formulas import MEASURES
from simstudy.study import Study
from simstudy.study.scenarios import flatten
from simstudy.study.schema import MAX_REPLICATIONS
from simstudy.tools.audit.papers import CellFilter, Paper, chosen

log = logging.getLogger("simstudy")

MAX_CELLS = 100_000
_MOST_DECIMALS = 300  # about the range of a float
_MOST_PLAIN_DECIMALS = 12  # a number with more is written with an exponent
_SAME_NUMBER = 1e-6  # relative; a misread decimal mark is off by a factor of ten or more
_CONTINENTAL = str.maketrans(",", ".", ".")

_KEYS = ("table", "scenario", "estimator", "parameter", "measure")
_NUMBERS = ("value", "decimals", "replications")


@dataclass(frozen=True)
class PrintedCell:
    """A printed number, and the row of a summary that it is compared with."""

    origin: str  # such as "row 5 of cells.csv"
    labels: Mapping[str, str]  # its place in the paper: the keys and settings, as in the file
    scenario: str
    estimator: str
    parameter: str
    measure: str
    printed: Decimal  # which, unlike a float, tells 0.9500 from 0.95
    replications: int  # the paper's

    @property
    def text(self) -> str:
        """The number to its printed digits."""
        is_plain = -_MOST_PLAIN_DECIMALS <= self.last_place <= 0
        return f"{self.printed:f}" if is_plain else f"{self.printed:e}"

    @property
    def last_place(self) -> int:
        """The power of ten of the last printed digit."""
        return int(self.printed.as_tuple().exponent)


def read_cells(
    paper: Paper, choice: CellFilter, study: Study, options: ReadOptions
) -> list[PrintedCell]:
    """Return the chosen cells of a paper; refuse any that the study cannot give."""
    table = read_table(paper.file, expect=_KEYS + _NUMBERS, options=options, max_rows=MAX_CELLS)
    if not table.has("decimals") and find_format(paper.file) != "text":
        log.warning(
            "%s may have lost trailing zeros, and 0.95 is allowed more rounding than 0.9500. "
            "Store the values as text, or add a column 'decimals'.",
            table.source,
        )
    designs = {scenario.name: flatten(scenario.settings) for scenario in study.scenarios}
    known = {key: key for design in designs.values() for key in design} | paper.settings
    settings = {c: key for c, key in known.items() if c not in _KEYS + _NUMBERS and table.has(c)}
    columns = {
        name: table.text(name)
        if table.has(name) or name in ("parameter", "measure")
        else [""] * len(table)
        for name in (*_KEYS, *settings)
    }

    @cache
    def scenario_of(name: str, *values: str) -> str:
        return _scenario(designs, name, dict(zip(settings.values(), values, strict=True)))

    cells: dict[tuple[str, ...], PrintedCell] = {}
    values, sizes = _printed(table), _sizes(table, paper, study)
    for index, (printed, size) in enumerate(zip(values, sizes, strict=True)):
        labels = {name: column[index] for name, column in columns.items()}
        labels["measure"] = labels["measure"].lower()
        if printed is None or not chosen(choice, labels):
            continue
        origin = table.row(index)
        with naming(origin):
            row = (
                scenario_of(labels["scenario"], *(labels[column] for column in settings)),
                _one_of(study.estimators, labels["estimator"], "estimator"),
                labels["parameter"],
                _measure(study, labels["measure"]),
            )
        key = (labels["table"], *row)
        if twin := cells.get(key):
            raise InputError(
                f"{origin} is the same cell as {twin.origin}. Remove one, or tell them apart in "
                "a column 'table'."
            )
        cells[key] = PrintedCell(origin, labels, *row, printed, size)
    if not cells:
        raise InputError(f"{table.source} has no printed values for the study {study.name}.")
    return list(cells.values())


def _measure(study: Study, name: str) -> str:
    known = {label.lower(): label for label in (*MEASURES, *study.measures)}
    return known[_one_of(known, name, "measure")]


def _one_of(known: Collection[str], name: str, noun: str) -> str:
    if not name and len(known) == 1:
        return next(iter(known))
    if name not in known:
        fault = f"there is no {noun} '{name}'" if name else f"the {noun} is not given"
        raise InputError(f"{fault}. {suggest(name, known)}")
    return name


def _scenario(designs: Mapping[str, Mapping[str, Any]], name: str, given: Mapping[str, str]) -> str:
    """Return the one scenario with this name, or these parts of a name, and these settings."""
    parts = set(name.split("/")) - {""}
    named = [name] if name in designs else [n for n in designs if parts <= set(n.split("/"))]
    if not named:
        raise InputError(f"there is no scenario '{name}'. {suggest(name, designs)}")
    given = {key: text for key, text in given.items() if text}
    found = [n for n in named if all(_same(text, designs[n].get(k)) for k, text in given.items())]
    if not found:
        wanted = ", ".join(f"{key} = {text}" for key, text in given.items())
        raise InputError(f"no scenario {f'{name!r} ' if name else ''}has {wanted}.")
    if len(found) > 1:
        raise InputError(
            f"it fits {len(found)} scenarios, such as '{found[0]}' and '{found[1]}'. Give the "
            "whole name in the column 'scenario', or add a column for each setting that varies."
        )
    return found[0]


def _same(text: str, setting: Any) -> bool:
    if isinstance(setting, str):
        return text == setting
    for spelling in text.lower(), text.replace(",", "."):
        with suppress(ValueError, RecursionError):
            return bool(json.loads(spelling) == setting)
        with suppress(ValueError):
            return bool(float(spelling) == setting)
    return False


def _printed(table: Table) -> list[Decimal | None]:
    """Return each row's value to its printed digits, or None where the row has no value."""
    values = table.numbers("value").tolist()
    texts = normalised(pd.Series(table.text("value"), dtype="str")).tolist()
    decimals = _whole_numbers(table, "decimals", 0, _MOST_DECIMALS)
    printed: list[Decimal | None] = []
    for index, (value, text, places) in enumerate(zip(values, texts, decimals, strict=True)):
        if math.isnan(value):
            log.warning("Skipped %s: it has no value.", table.row(index))
            printed.append(None)
            continue
        number = _spelt(text, value) if places is None else Decimal(f"{value:.{places}f}")
        if math.isinf(value) or abs(number.adjusted()) > _MOST_DECIMALS:
            raise InputError(f"{table.cell('value', index)} is out of range. Leave it out.")
        printed.append(number)
    return printed


def _spelt(text: str, value: float) -> Decimal:
    """Return the reading of a text that has this value: a comma as its decimal mark, or not."""
    for spelling in text.replace(",", "."), text.replace(",", ""), text.translate(_CONTINENTAL):
        with suppress(InvalidOperation):
            number = Decimal(re.sub("[ ']", "", spelling))
            if math.isclose(number, value, rel_tol=_SAME_NUMBER):
                return number
    return Decimal(repr(value))


def _sizes(table: Table, paper: Paper, study: Study) -> list[int]:
    """Return the paper's number of replications for each row."""
    sizes = _whole_numbers(table, "replications", 1, MAX_REPLICATIONS)
    if None in sizes and paper.replications is None:
        log.warning(
            "%s: the paper is taken to have used %s replications, like this run. If it did not, "
            "give --paper-replications, or a column 'replications'.",
            study.name,
            f"{study.replications:,}",
        )
    return [size or paper.replications or study.replications for size in sizes]


def _whole_numbers(table: Table, column: str, least: int, most: int) -> list[int | None]:
    """Return an optional column, with None where it is empty."""
    if not table.has(column):
        return [None] * len(table)
    numbers = table.numbers(column, beside=["value"]).tolist()
    for index, number in enumerate(numbers):
        if not (math.isnan(number) or (least <= number <= most and number.is_integer())):
            raise InputError(
                f"{table.cell(column, index)} should be a whole number from {least} to {most:,}."
            )
    return [None if math.isnan(number) else int(number) for number in numbers]

"""The study key ``labels``: how things are shown. They change no result."""

from collections.abc import Mapping
from itertools import accumulate
from re import sub
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, ValidationError

from simstudy.contract import Label, Settings, also_takes
from simstudy.errors import InputError
from simstudy.study.plugins.validation_errors import explain


def _mathematics(tex: str) -> str:
    tex = tex.strip().removeprefix("$").removesuffix("$")
    bare = sub(r"\\[\\{}$%&#]", "", tex)
    depths = list(accumulate({"{": 1, "}": -1}.get(each, 0) for each in bare)) or [0]
    if not tex.isprintable():
        raise ValueError("put it in single quotes: in double ones a backslash is an escape")
    if min(depths) < 0 or depths[-1] or set("$%&#") & set(bare) or bare.endswith("\\"):
        raise ValueError("should be mathematics with paired braces, and no $, %, & or # within")
    return tex


@also_takes({"type": ["string", "number"]})
def _from_text(given: Any) -> Any:
    return given if isinstance(given, Mapping) else {"text": given}


class Shown(Settings):
    """A label.

    Attributes
    ----------
    text
        Printed as it stands.
    tex
        Mathematics, without dollar signs, for LaTeX, Markdown and figures.
    """

    text: Label | None = None
    tex: Annotated[str, AfterValidator(_mathematics)] | None = None


Labels = dict[Label, Annotated[Shown, BeforeValidator(_from_text)]]


class _Given(Settings):
    labels: Labels


def checked_labels(labels: Any) -> dict[str, dict[str, str]]:
    """Return each label with its ``text`` or its ``tex``, or both."""
    try:
        found = _Given(labels=labels).model_dump(exclude_none=True)["labels"]
    except ValidationError as error:
        raise InputError(explain(error, _Given, "key")) from None
    return dict(found)

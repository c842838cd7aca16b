"""What a reader sees for a setting, a parameter, an estimator or a measure."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

_TITLES = {
    "sd": "SD",
    "mae": "MAE",
    "relative_precision": "Rel. precision (%)",
    "relative_error_model_se": "Model SE error (%)",
    "bias_eliminated_coverage": "Bias-elim. coverage",
    "mre": "MRE",
    "mse": "MSE",
    "rmse": "RMSE",
    "empirical_se": "Empirical SE",
    "model_se": "Model SE",
    "mse_ratio": "MSE ratio",
    "median_absolute_error": "Median abs. error",
}
TESTS = {
    "laplace": "Laplace",
    "chi_square": "chi-square",
    "likelihood_ratio": "likelihood ratio",
    "kolmogorov_smirnov": "Kolmogorov-Smirnov",
    "cramer_von_mises": "Cramér-von Mises",
    "anderson_darling": "Anderson-Darling",
}
#: These parts of a setting's key only say where it stands in the study file.
_CONTAINERS = re.compile(
    r"(?<![^.])(generator|estimators|plan|parameters|samples|causes|covariates)\.(?=.)"
)
_SHORT = {
    "censoring.share": "censoring",
    "masking.probability": "masking",
    "removals.probability": "removal",
    "failures.share": "share failing",
    "end_time": "end time",
    "group_size": "group size",
}
#: The columns whose values are names.
_NAMED = ("parameter", "estimator", "measure", "scenario")


class Name(NamedTuple):
    """Text, and any mathematics for a format that can show it. A ``symbol`` may be set in Greek.

    One with ``parts`` is those names in brackets.
    """

    text: str
    tex: str = ""
    symbol: bool = False
    parts: "tuple[Name, ...]" = ()


@dataclass(frozen=True)
class Naming:
    """A study's ``labels``, and short names for the rest of its ``settings`` and ``parameters``.

    ``sets`` are the settings whose members a grid changes together.
    """

    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    settings: Collection[str] = ()
    parameters: Collection[str] = ()
    sets: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def of_key(self, key: str) -> Name:
        """Name a setting, or one of the summary's own columns."""
        if key not in self.labels and (parts := tuple(map(self.of_key, self.sets.get(key, ())))):
            text = f"({', '.join(each.text for each in parts)})"
            return Name(text, parts=parts) if len(parts) > 1 else parts[0]
        short = _CONTAINERS.sub("", key)
        if any(other != key and _CONTAINERS.sub("", other) == short for other in self.settings):
            short = key
        usual = Name(_SHORT.get(short, short.replace(".", " ")), symbol=key in self.settings)
        return self._labelled(key, self._labelled(short, usual))

    def of_value(self, key: str, value: str, *, paper: bool = False) -> Name:
        """Name an entry of a column. For a ``paper``, a swept estimator's is put in words."""
        if key == "measure":
            usual = Name(_TITLES.get(value) or value.replace("_", " ").capitalize())
            return usual if value in self.parameters else self._labelled(value, usual)
        if key not in _NAMED:
            return Name(value)
        stem, *point = re.split("/(?=[^/]+=)", value) if key == "estimator" else [value]
        usual = Name(value, symbol=key == "parameter")
        if paper and key == "parameter" and value in TESTS:
            usual = Name(TESTS[value])
        if point and (paper or stem in self.labels):
            settings = ", ".join(each.replace("=", " = ", 1) for each in point)
            usual = Name(f"{self._labelled(stem, Name(stem)).text} ({settings})")
        return self._labelled(value, usual)

    def _labelled(self, key: str, usual: Name) -> Name:
        if not (label := self.labels.get(key)):
            return usual
        text = label.get("text")
        return Name(text or usual.text, label.get("tex") or "", usual.symbol and not text)


def in_a_sentence(name: Name) -> Name:
    """Lower the capital of a measure's name, unless it is an abbreviation."""
    text = name.text
    return name._replace(text=text[0].lower() + text[1:]) if text[1:2].islower() else name

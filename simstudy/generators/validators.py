"""Validate settings that may be given in two forms."""

from collections.abc import Callable, Mapping
from typing import Any

from pydantic import BeforeValidator

from simstudy.contract import Settings


def by_form(*, mapping: Callable[[Any], Any], other: Callable[[Any], Any]) -> BeforeValidator:
    """Validate a value as the form that it has: a union would report the errors of both."""
    return BeforeValidator(
        lambda value: mapping(value) if isinstance(value, Mapping | Settings) else other(value)
    )

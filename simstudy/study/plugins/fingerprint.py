"""Stable digests of settings and of data, so that stored work is never mixed with other work."""

import hashlib
import json
from collections.abc import Mapping
from math import isfinite
from typing import Any

import numpy as np

from simstudy.study.plugins.libraries import in_site_packages
from simstudy.study.plugins.objects import ObjectReader


def digest(*parts: object) -> str:
    """Return 16 hexadecimal digits that depend on the parts' `canonical` form alone."""
    return hashlib.sha256(json.dumps(canonical(parts), sort_keys=True).encode()).hexdigest()[:16]


def canonical(value: Any) -> Any:
    """Return a value as JSON would hold it, with 5 and 5.0 the same."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, float):
        if not isfinite(value):
            return repr(float(value))
        return int(value) if value.is_integer() and abs(value) < 2**53 else float(value)
    if isinstance(value, int):
        return int(value)
    if isinstance(value, Mapping):
        return {str(key): canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [canonical(item) for item in value]
    # Random streams are keyed on this text, so its rule for what is installed can never change.
    content = ObjectReader(in_site_packages).digest(value)
    return f"<{getattr(value, '__name__', type(value).__name__)} {content}>"


def object_digest(value: object) -> str:
    """Digest a live object, to compare it with another in the same process."""
    return ObjectReader().digest(value)

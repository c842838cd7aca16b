"""Filters on the log, which order the warnings of a fit and keep them for its result."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("simstudy")


@contextmanager
def warnings_last() -> Iterator[None]:
    """Hold warnings back, so that what was understood comes first."""
    held: list[logging.LogRecord] = []

    def hold(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            held.append(record)
        return record.levelno < logging.WARNING

    log.filters.insert(0, hold)
    try:
        yield
    finally:
        log.removeFilter(hold)
        for record in held:
            log.handle(record)


@contextmanager
def collected_remarks() -> Iterator[list[str]]:
    """Collect the warnings, and show each only once."""
    remarks: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            if record.getMessage() in remarks:
                return False
            remarks.append(record.getMessage())
        return True

    log.addFilter(keep)
    try:
        yield remarks
    finally:
        log.removeFilter(keep)

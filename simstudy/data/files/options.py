"""What a user can state about a file when its content does not settle it."""

from collections.abc import Sequence
from dataclasses import dataclass

from simstudy.errors import InputError

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a table. Whatever is left as None is found from the file.

    Attributes
    ----------
    decimal
        The decimal mark, "." or ",". The other one may then separate thousands.
    delimiter
        One character, or "tab" or "space".
    encoding
        A text encoding, such as "cp1251".
    sheet
        The name of a workbook's sheet or of a table in an R file, or its number from 1.
    day_first
        Whether 03/04/2020 is 3 April (True) or 4 March (False).
    ignore
        Columns that have no bearing on the result, whatever their names suggest.
    """

    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    day_first: bool | None = None
    ignore: Sequence[str] = ()

    def __post_init__(self) -> None:
        names = [self.ignore] if isinstance(self.ignore, str) else self.ignore or ()
        object.__setattr__(self, "ignore", tuple(map(str, names)))
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not '{self.decimal}'.")
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(delimiter) != 1 or delimiter in '"\r\n':
                raise InputError(
                    f"--delimiter must be one character, 'tab' or 'space', not '{delimiter}'."
                )
            object.__setattr__(self, "delimiter", delimiter)

"""What all readers share: their input, their output, their error and the size limits."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from scipy.sparse import csr_array

logger = logging.getLogger("jaxbandit.datasets")

MAX_BYTES = 500_000_000
MAX_ROWS = 10_000_000
MAX_FEATURES = 10_000_000
MAX_VALUES = 50_000_000
# Lower than MAX_VALUES because each cell of a table is first held as a Python string.
MAX_TABLE_CELLS = 20_000_000

UNDECODABLE = "\N{REPLACEMENT CHARACTER}"
ENCODING_FIX = "Save the file as UTF-8, or pass its encoding, such as encoding='cp1252'"


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `load`."""

    n_features: int | None
    zero_based: bool | None
    label_column: int | str | None
    header: bool | None
    decimal: str | None
    encoding: str | None


@dataclass(frozen=True)
class Parsed:
    """A file's content, before the checks and conversions that all formats share."""

    samples: NDArray | csr_array
    labels: Sequence[str]
    lines: Sequence[int] | None = None  # of each row, in a text file
    label_source: str | None = None  # the column, in a table
    notes: Sequence[str] = ()  # what the reader left out, for the log

    def error_at(self, row: int, cause: str, fix: str) -> DataError:
        if self.lines is None:
            return DataError(f"{cause} in row {row + 1}", fix)
        return DataError(cause, fix, self.lines[row])


class DataError(Exception):
    """A fault in a file. `load` adds the file's name and raises it as a ValueError."""

    def __init__(self, cause: str, fix: str, line: int | None = None) -> None:
        super().__init__(cause, fix, line)
        self.cause, self.fix, self.line = cause, fix, line

    def describe(self, name: str) -> str:
        place = name if self.line is None else f"{name}, line {self.line}"
        # When the quoted text did not decode, the encoding is the real fault.
        fix = ENCODING_FIX if UNDECODABLE in self.cause else self.fix
        return f"{place}: {self.cause}. {fix}."


def check_limit(count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise DataError(f"it is over the limit of {limit:,} {unit}", "Use a subset of the data")


def quoted(text: str) -> str:
    """Quote text from a file, cut to a length that suits a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")

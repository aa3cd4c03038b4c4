"""Array types, and helpers for arrays sorted into runs of one pipe each."""

import math
import mmap
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
Numbers = float | Floats


def run_starts(keys: Integers) -> Integers:
    """The index at which each run of equal keys begins."""
    changes = np.ones(len(keys), dtype=bool)
    changes[1:] = keys[1:] != keys[:-1]
    return changes.nonzero()[0]


def run_ends(keys: Integers) -> Integers:
    """The index just past each run of equal keys."""
    return np.append(run_starts(keys), len(keys))[1:]


def columns(*series: NDArray[Any]) -> NDArray[Any]:
    """A table in which each column lies together. NumPy is several times slower along rows of a few values."""
    return np.array(series).T


def untouched_zeros(shape: tuple[int, ...], kind: type) -> np.ndarray:
    """Zeros that take memory only where they are written to. NumPy's own come in pages of 2 MB on Linux."""
    count = math.prod(shape)
    pages = mmap.mmap(-1, max(count * np.dtype(kind).itemsize, 1), access=mmap.ACCESS_COPY)
    with suppress(AttributeError, OSError):  # other systems have no such advice
        pages.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(pages, kind, count).reshape(shape)

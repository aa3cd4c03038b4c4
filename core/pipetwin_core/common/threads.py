"""Use a second core for work that spends its time outside Python."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def one_ahead(work: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """Like `map`, but a second thread works on the next item meanwhile. `items` is read in the caller's thread."""
    with ThreadPoolExecutor(1) as worker:
        earlier = None
        for item in items:
            started = worker.submit(work, item)
            if earlier:
                yield earlier.result()
            earlier = started
        if earlier:
            yield earlier.result()

"""Remembers recent work, for programs that run one model again and again."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Memo(Generic[T]):
    """A cache of the latest results. It is like `functools.lru_cache`, but the key is given apart from the work."""

    def __init__(self, size: int = 16) -> None:
        self._size = size
        self._lock = threading.Lock()
        # The one that was used longest ago comes first.
        self._results: dict[Hashable, T] = {}

    def get(self, key: Hashable, work: Callable[[], T]) -> T:
        """Gives the result that is remembered for a key, or else does the work and remembers its result."""
        result = self._results.get(key)
        if result is None:
            result = work()
        with self._lock:
            self._results.pop(key, None)
            self._results[key] = result
            if len(self._results) > self._size:
                oldest = next(iter(self._results))
                del self._results[oldest]
        return result

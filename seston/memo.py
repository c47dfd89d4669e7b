"""Remembers recent work, for programs that run one model again and again."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Memo(Generic[T]):
    """As `functools.lru_cache`, but the key is given apart from the work."""

    def __init__(self, size: int = 16) -> None:
        self._size, self._lock = size, threading.Lock()
        self._found: dict[Hashable, T] = {}

    def get(self, key: Hashable, work: Callable[[], T]) -> T:
        found = self._found.get(key)
        found = work() if found is None else found
        with self._lock:
            self._found.pop(key, None)
            self._found[key] = found
            if len(self._found) > self._size:
                del self._found[next(iter(self._found))]
        return found

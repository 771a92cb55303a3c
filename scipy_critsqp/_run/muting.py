"""Discards what one thread prints, while the others print on."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from threading import Lock, get_ident
from typing import Any

STREAMS = ("stdout", "stderr")


class Muting:
    """Stands between `sys` and its streams for as long as some thread is muted."""

    def __init__(self) -> None:
        self._threads: set[int] = set()
        self._lock = Lock()

    @property
    def is_muted(self) -> bool:
        """Whether the calling thread is."""
        return get_ident() in self._threads

    @contextmanager
    def muted(self) -> Iterator[None]:
        """Mute the calling thread."""
        with self._lock:
            self._threads.add(get_ident())
            for name in STREAMS:
                if not isinstance(getattr(sys, name), _Stream | None):
                    setattr(sys, name, _Stream(getattr(sys, name), self))
        try:
            yield
        finally:
            with self._lock:
                self._threads.remove(get_ident())
                for name in STREAMS:
                    if not self._threads and isinstance(getattr(sys, name), _Stream):
                        setattr(sys, name, getattr(sys, name).wrapped)


class _Stream:
    def __init__(self, wrapped: Any, muting: Muting) -> None:
        self.wrapped, self._muting = wrapped, muting

    def write(self, text: str) -> int:
        return len(text) if self._muting.is_muted else int(self.wrapped.write(text) or 0)

    def writelines(self, lines: Iterable[str]) -> None:
        for line in lines:
            self.write(line)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.wrapped, name)

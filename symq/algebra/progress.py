"""A progress bar for work that lasts, where someone is watching."""

import sys
import time
from typing import Any, Self

PATIENCE = 2.0  # seconds


class Progress:
    """Counts towards a `total`. Nothing is imported or shown until the work has lasted."""

    def __init__(self, what: str, total: float, since: float | None = None) -> None:
        self._what, self._total, self._done = what, total, 0.0
        self._since = time.monotonic() if since is None else since
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, amount: float = 1) -> None:
        self._done += amount
        if (
            self._bar is None
            and time.monotonic() - self._since > PATIENCE
            and (screen := _screen())
        ):
            from tqdm import tqdm

            shape = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
            self._bar = tqdm(
                desc=self._what, total=self._total, file=screen, leave=False, bar_format=shape
            )
        if self._bar is not None:
            self._bar.update(min(self._done, self._total) - self._bar.n)


def _screen() -> Any:
    """A terminal or a notebook; None if the output is piped."""
    if type(sys.stdout).__module__.startswith("ipykernel"):
        return sys.stdout
    return sys.stderr if sys.stderr is not None and sys.stderr.isatty() else None

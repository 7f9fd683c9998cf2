"""The exceptions. Each names the cause in the user's terms and says what to try."""

from typing import Any


class SymqError(Exception):
    """The base of every error that symq raises.

    >>> issubclass(ModelError, SymqError)
    True
    """


class ModelError(SymqError, ValueError):
    """Not a valid model or argument."""


class ParseError(SymqError, ValueError):
    """Unreadable text. `position` is the index in `text` where reading stopped."""

    def __init__(self, message: str, text: str = "", position: int = 0) -> None:
        super().__init__(message)
        self.text = text
        self.position = position

    def __str__(self) -> str:
        start = max(0, self.position - 30)
        excerpt = "".join(ch if ch.isprintable() else " " for ch in self.text[start : start + 60])
        pointer = " " * (self.position - start) + "^"
        return f"{self.args[0]} (position {self.position})\n  {excerpt}\n  {pointer}"


class UnstableError(SymqError):
    """No stationary law at these parameters. `condition` is what one needs."""

    def __init__(self, message: str, condition: Any = None) -> None:
        super().__init__(message)
        self.condition = condition


class NotUniqueError(SymqError):
    """Several stationary laws, or no limit. Carries the closed `classes` or the `period`."""

    def __init__(self, message: str, classes: Any = None, period: Any = None) -> None:
        super().__init__(message)
        self.classes = classes
        self.period = period


class NoSolutionError(SymqError):
    """Balance equations without a solution for general parameters. `verdict` says why."""

    def __init__(self, message: str, verdict: Any = None) -> None:
        super().__init__(message)
        self.verdict = verdict


class NoClosedFormError(SymqError):
    """No method applies. The message says what is available instead."""


class TooLargeError(SymqError):
    """Past a stated limit. The message names the limit and how to raise it."""

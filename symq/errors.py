"""The exceptions. Each names the cause in the user's terms and says what to try."""

from typing import Any


class SymqError(Exception):
    """The base of every error that symq raises.

    >>> issubclass(ModelError, SymqError)
    True
    """


class ModelError(SymqError, ValueError):
    """Not a valid model or argument.

    >>> from symq import Exponential
    >>> Exponential(-1)
    Traceback (most recent call last):
    symq.errors.ModelError: Exponential: the rate must be positive, not -1.
    """


class ParseError(SymqError, ValueError):
    """Unreadable text. `position` is the index in `text` where reading stopped.

    >>> from symq import parse
    >>> parse("1 +")
    Traceback (most recent call last):
    symq.errors.ParseError: ... (position 3)...
    """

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
    """No stationary law at these parameters. `condition` is what one needs.

    >>> from symq import Queue
    >>> Queue(arrival=2, service=1).system_size()
    Traceback (most recent call last):
    symq.errors.UnstableError: ...
    """

    def __init__(self, message: str, condition: Any = None) -> None:
        super().__init__(message)
        self.condition = condition


class NotUniqueError(SymqError):
    """Several stationary laws, or no limit. Carries the closed `classes` or the `period`.

    >>> from symq import DTMC
    >>> DTMC([[1, 0], [0, 1]]).stationary_distribution()
    Traceback (most recent call last):
    symq.errors.NotUniqueError: The stationary law is not unique: ...
    """

    def __init__(self, message: str, classes: Any = None, period: Any = None) -> None:
        super().__init__(message)
        self.classes = classes
        self.period = period


class NoSolutionError(SymqError):
    """Balance equations without a solution for general parameters. `verdict` says why.

    >>> from symq import DTMC
    >>> DTMC({(0, 1): 1, (1, 2): 1, (2, 0): 1}).balance_equations("detailed").solve()
    Traceback (most recent call last):
    symq.errors.NoSolutionError: The detailed balance equations have no solution in general. ...
    """

    def __init__(self, message: str, verdict: Any = None) -> None:
        super().__init__(message)
        self.verdict = verdict


class NoClosedFormError(SymqError):
    """No method applies. The message says what is available instead.

    >>> from symq import Queue
    >>> Queue("M/G/2").system_size()
    Traceback (most recent call last):
    symq.errors.NoClosedFormError: There is no exact method for M/G/2, ...
    """


class TooLargeError(SymqError):
    """Past a stated limit. The message names the limit and how to raise it.

    >>> from symq import Hypoexponential
    >>> Hypoexponential([1, 2]).moment(99)
    Traceback (most recent call last):
    symq.errors.TooLargeError: Moments are derived up to order 50, which is the limit.
    """

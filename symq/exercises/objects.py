"""Answers that are given as Python or SymPy objects."""

from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

from sympy import (
    Basic,
    Dummy,
    Eq,
    Float,
    MatrixBase,
    S,
    Tuple,
)

from symq.errors import ModelError, ParseError
from symq.exercises.answers import Answer, fitted, from_text
from symq.exercises.task import Task, is_condition, opaque
from symq.notation.inputs import Vocabulary, has_floats

_FLOAT_DIGITS = 12
_NOISE = 1e-13  # of an entry that should be 0, beside the largest


def from_object(given: Any, task: Task, *, open_minded: bool = False) -> Answer:
    """SymPy, numbers and containers. If `open_minded`, it may bring names that are not in play."""
    words, decimals = Vocabulary(), {}
    words.meanings = dict(task.names)

    def loose(x: Any) -> tuple[Basic, Basic]:
        """A short float is taken as typed, and a long one for the fraction that it stands for."""
        value = words.read(
            Decimal(str(x)) if isinstance(x, Float) and x._prec < 50 else x, "The answer"
        )
        if not value.is_finite or value == 0:
            return value, value
        most = 6 if getattr(x, "itemsize", 8) < 8 else _FLOAT_DIGITS
        typed = isinstance(x, Decimal)
        digits = abs(x) if typed else Decimal(f"{float(abs(value)):.{most}g}")
        decimals[name := Dummy("decimal", positive=True)] = digits
        return value, name if value > 0 else -name

    def read(x: Any) -> tuple[Basic, Basic]:
        if getattr(x, "shape", None) and hasattr(x, "tolist"):
            x = x.tolist() if isinstance(x, MatrixBase) else list(x)
        x = x[()] if getattr(x, "ndim", 1) == 0 else x
        if isinstance(x, list | tuple | Tuple):
            largest = max((abs(y) for y in x if isinstance(y, float)), default=0)
            pairs = [
                read(0 if isinstance(y, float) and abs(y) < _NOISE * largest else y) for y in x
            ]
            return Tuple(*(a for a, _ in pairs)), Tuple(*(b for _, b in pairs))
        if isinstance(x, str):
            inner = from_text(x, replace(task, value=S.Zero, states=()))
            decimals.update(inner.decimals)
            return inner.value, inner.shape
        if isinstance(x, bool):
            return S(x), S(x)
        if isinstance(x, Basic):
            floats = {f: loose(f) for f in x.atoms(Float)}
            forms = (x.xreplace({f: pair[i] for f, pair in floats.items()}) for i in (0, 1))
            return words.adopted(next(forms), "The answer"), words.adopted(
                next(forms), "The answer"
            )
        return loose(x) if has_floats(x) else (words.read(x, "The answer"),) * 2

    if hasattr(given, "vector") and hasattr(given, "states"):
        given = dict(zip(given.states, given.vector(), strict=True))
    if isinstance(given, Mapping):
        if set(given) != set(task.states):
            raise ParseError("Give one value for each of the states, and no others.")
        given = [given[state] for state in task.states]
    if isinstance(given, Eq) and given.lhs.is_Symbol and not is_condition(task.value):
        given = given.rhs
    try:
        value, shape = read(given)
    except ModelError as error:
        raise ParseError(str(error)) from None
    if open_minded:
        task = replace(task, names=words.meanings)
        value, shape = opaque(value, words.meanings), opaque(shape, words.meanings)
    return Answer(fitted(value, task), fitted(shape, task), decimals)

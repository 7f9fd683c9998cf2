"""A list of states, and events and functions on it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from numbers import Real
from typing import Any

from sympy import Basic, Expr, FiniteSet, MatrixBase, S

from symq.algebra.cases import decided
from symq.algebra.substitution import UNDEFINED, instantiated
from symq.algebra.tabulation import tabulated
from symq.distributions.setting import (
    COLLECTIONS,
    Setting,
    indicator,
    is_condition,
    is_function,
    on_states,
    plain,
)
from symq.errors import ModelError, ParseError
from symq.notation.display import joined, quoted, text
from symq.notation.inputs import Vocabulary
from symq.notation.quantities import label


@dataclass(frozen=True)
class States:
    """States in their given order. Everything else refers to them by their places."""

    labels: tuple[Hashable, ...]
    setting: Setting

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {label: place for place, label in enumerate(self.labels)}

    @cached_property
    def by_label(self) -> dict[Basic, int]:
        """The place of each state, as it stands in a formula."""
        return {label(state): place for place, state in enumerate(self.labels)}

    def find(self, state: Any) -> int | None:
        """The place of `state`, or None. `True` is not the state 1."""
        place = self._places.get(plain(state)) if isinstance(state, Hashable) else None
        if place is None or isinstance(state, bool) != isinstance(self.labels[place], bool):
            return None
        return place

    def place(self, state: Any) -> int:
        """The place of `state`, which must be one."""
        if (place := self.find(state)) is not None:
            return place
        if isinstance(state, bool):
            Vocabulary().read(state, "The state")
        words = [x for x in self.labels if isinstance(x, str)]
        close = get_close_matches(state, words, 1) if isinstance(state, str) else []
        hint = f" Did you mean {quoted(close[0])}?" if close else ""
        shown = quoted(state) if isinstance(state, Hashable) else repr(state)
        raise ModelError(
            f"There is no state {shown}. The states are {joined(self.labels, most=8)}.{hint}"
        )

    def at(self, places: Iterable[int]) -> tuple[Hashable, ...]:
        return tuple(self.labels[place] for place in places)

    @cached_property
    def are_numbers(self) -> bool:
        return all(isinstance(x, Real | Expr) and not isinstance(x, bool) for x in self.labels)

    @cached_property
    def numbers(self) -> list[Expr]:
        """The states as numbers."""
        if not self.are_numbers:
            raise ModelError(
                f"The states ({joined(self.labels, most=4)}) are not numbers. Say what to count "
                "with expectation(f) or marginal(f)."
            )
        return [Vocabulary().expression(x, "A state") for x in self.labels]

    def values(self, f: Any, what: str, *, guess: bool = True) -> list[Expr]:
        """The value at each state of a formula, a function, a dict or a list."""
        return [self._number(x, what) for x in self.images(f, what, guess=guess)]

    def _number(self, value: Any, what: str) -> Expr:
        if isinstance(value, bool) or type(value).__name__ in ("bool", "bool_"):
            return S(int(value))
        vocabulary = self.setting.vocabulary()
        return vocabulary.expression(indicator(vocabulary.adopted(value, what)), what)

    def images(self, f: Any, what: str, *, guess: bool = True) -> list[Any]:
        """Like `values`, but they may be any labels."""
        if isinstance(f, Mapping):
            given = {self.place(state): value for state, value in f.items()}
            return [given.get(place, 0) for place in range(len(self))]
        if isinstance(f, tuple | list) and self._is_projection(f):
            return list(zip(*(self.images(part, what) for part in f), strict=True))
        if isinstance(f, list | tuple | MatrixBase) or hasattr(f, "ndim"):
            entries = list(f.flat if hasattr(f, "ndim") else f)
            if len(entries) != len(self):
                raise ModelError(f"{what} has {len(entries)} entries for {len(self)} states.")
            return entries
        if is_function(f):
            size = len(self.labels[0]) if isinstance(self.labels[0], tuple) else 1
            return list(map(on_states(f, size), self.labels))
        return self._tabulated(f, what, guess)

    def _is_projection(self, f: Any) -> bool:
        """Whether `f` lists formulas in the variables, and not one value for each state."""
        variables = self.setting.variables
        moving = any(isinstance(part, Basic) and part.has(*variables) for part in f)
        return bool(variables) and (moving or (isinstance(f, tuple) and len(f) != len(self)))

    def _tabulated(self, f: Any, what: str, guess: bool) -> list[Basic]:
        expr, variables = self.setting.formula(f, what, guess=guess)
        if not self.setting.variables and not self.are_numbers:
            if variables:
                raise ModelError(
                    f"{what} is a formula in {variables[0]}, but the states are not numbers. "
                    "Give a dict or a Python function of the state."
                )
            return [expr] * len(self)
        if self.setting.variables:
            value = tabulated(expr, variables)
            found = [value(x if isinstance(x, tuple) else (x,)) for x in self.labels]
        else:
            found = [instantiated(expr, dict.fromkeys(variables, x)) for x in self.numbers]
        for state, result in zip(self.labels, found, strict=True):
            if result.has(*UNDEFINED):
                raise ModelError(f"{what}, {text(expr)}, is undefined in state {quoted(state)}.")
        return found

    def indicators(self, event: Any) -> list[Expr]:
        """For each state 1 or 0, or a `Piecewise` where parameters decide whether it belongs."""
        if self.find(event) is None and self._is_description(event):
            values = self.values(event, "The event")
            if is_function(event):
                return [x if x.free_symbols else S(int(x != 0)) for x in values]
            return [decided(x, self.setting.facts) for x in values]
        several = self.find(event) is None and isinstance(event, (*COLLECTIONS, FiniteSet))
        chosen = {self.place(state) for state in (event if several else [event])}
        return [S(int(place in chosen)) for place in range(len(self))]

    def _is_description(self, event: Any) -> bool:
        if isinstance(event, str) and (self.setting.variables or self.are_numbers):
            try:
                event = self.setting.vocabulary().read(event, "The event")
            except ParseError:
                if any(sign in event for sign in "<>=≤≥"):
                    raise
        return is_function(event) or (isinstance(event, Basic) and is_condition(event))

    def members(self, event: Any) -> list[int]:
        """The places of the states in `event`."""
        found = self.indicators(event)
        for state, value in zip(self.labels, found, strict=True):
            if value.free_symbols:
                raise ModelError(
                    f"Whether state {quoted(state)} belongs to {event} depends on "
                    f"{', '.join(sorted(map(str, value.free_symbols)))}. Give that a value."
                )
        return [place for place, value in enumerate(found) if value == 1]

"""The symbols of a model, and how arguments are read in their light."""

import inspect
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

from sympy import And, Basic, Dummy, Eq, Expr, Integer, Or, Piecewise, S, Symbol, Tuple
from sympy.logic.boolalg import Boolean

from symq.algebra.facts import Facts
from symq.algebra.identity import compare
from symq.algebra.substitution import UNDEFINED, instantiated
from symq.errors import ModelError
from symq.notation.inputs import Vocabulary
from symq.notation.names import canonical

COLLECTIONS = (set, frozenset, list, range)
_USUAL_VARIABLES = "xXtTkijmy"


@dataclass(frozen=True)
class Setting:
    """The parameters of a model (symbols and undefined functions), and what is known of them."""

    parameters: tuple[Any, ...] = ()
    variables: tuple[Symbol, ...] = ()
    facts: Facts = field(default_factory=Facts)
    subject: str | None = None  # the name of a law's random quantity

    def vocabulary(self) -> Vocabulary:
        return Vocabulary((*self.parameters, *self.variables))

    def given(self, *conditions: Boolean) -> "Setting":
        return replace(self, facts=self.facts.given(*conditions))

    def including(self, *expressions: Basic) -> "Setting":
        """This setting, with the other symbols of the expressions as parameters."""
        known = self.vocabulary().learn(list(expressions)).meanings.values()
        return replace(self, parameters=tuple(x for x in known if x not in self.variables))

    def argument(self, value: Any, what: str, *, infinite: bool = False) -> Expr:
        """The k of ``pmf(k)``. A symbol stays the user's own unless it names a parameter."""
        if isinstance(value, Basic):
            value = Vocabulary(self.parameters).adopted(value, what)
            return Vocabulary().expression(value, what, infinite=infinite)
        return self.vocabulary().expression(value, what, infinite=infinite)

    def foreign(self, expr: Basic) -> set[Symbol]:
        """The symbols of `expr` that are no parameters."""
        return {x for x in expr.free_symbols if x not in self.parameters}

    def formula(
        self, value: Any, what: str, *, guess: bool = True
    ) -> tuple[Basic, tuple[Symbol, ...]]:
        """A formula in the state, and the symbols in it that stand for the state.

        Besides the variables, that can be the name of the random quantity, or n. With `guess` it
        can also be a letter such as k or x, or in a condition the one symbol that is new.
        """
        expr = self.vocabulary().adopted(value, what)
        if expr.has(*self.variables) or len(self.variables) > 1:
            return expr, self.variables
        new = {canonical(x.name): x for x in self.foreign(expr)}
        names = [self.subject, "n"]
        if guess:
            lone = list(new) if len(new) == 1 and is_condition(expr) else []
            names += [*lone, *(x for x in _USUAL_VARIABLES if len(new) == 1 or not self.variables)]
        return expr, next(((new[name],) for name in names if name in new), self.variables)

    def unused(self, *names: str) -> Symbol:
        """A symbol with the first of these names that the model does not use."""
        taken = {canonical(x.name) for x in (*self.parameters, *self.variables)}
        spare = (f"{names[0]}{i}" for i in range(len(taken) + 1))
        return Symbol(next(x for x in (*names, *spare) if canonical(x) not in taken))

    def function(self, f: Any, state: tuple[Symbol, ...], what: str) -> Expr:
        """`f` as a formula in the symbols `state`. A condition counts 1 where it holds."""
        expr = self._symbolic(f, state, what)
        return Vocabulary().expression(indicator(expr), what)

    def event(self, event: Any, state: tuple[Symbol, ...]) -> Boolean:
        """`event` as a condition on the symbols `state`."""
        if isinstance(event, COLLECTIONS):
            return Or(*(self.event(item, state) for item in event))
        if isinstance(event, tuple | Tuple):
            point = self.point(event, len(state))
            return And(*(Eq(x, value) for x, value in zip(state, point, strict=True)))
        if not is_function(event) and not is_condition(
            self.vocabulary().adopted(event, "The event")
        ):
            return Eq(state[0], self.point(event, len(state))[0])
        return Vocabulary().condition(self._symbolic(event, state, "The event"), "The event")

    def point(self, state: Any, size: int) -> tuple[Expr, ...]:
        """A state of a chain from rules, as one formula for each variable."""
        parts = state if isinstance(state, tuple | Tuple) else (state,)
        if len(parts) != size:
            shape = "an integer" if size == 1 else f"a tuple of {size} integers"
            raise ModelError(f"A state of this chain is {shape}, not {state!r}.")
        return tuple(self.argument(part, "The state") for part in parts)

    def _symbolic(self, f: Any, state: tuple[Symbol, ...], what: str) -> Basic:
        if is_function(f):
            return self._traced(f, state, what)
        expr, variables = self.formula(f, what)
        return expr.xreplace(dict(zip(variables, state, strict=False)))

    def _traced(self, f: Callable[..., Any], state: tuple[Symbol, ...], what: str) -> Basic:
        """What a Python function gives for a symbolic state, if it gives the same for numbers."""
        refusal = ModelError(
            f"{what} is a Python function that does not work on a symbolic state, and the states "
            "cannot be listed. Write it as a formula in the variables, with Eq, Min or Piecewise."
        )
        blanks = tuple(Dummy(integer=True) for _ in state)
        call = on_states(f, len(state))
        try:
            traced = call(blanks if len(state) > 1 else blanks[0])
        except (TypeError, ValueError, LookupError) as error:
            raise refusal from error
        if isinstance(traced, bool):
            raise refusal
        expr = self.vocabulary().adopted(traced, what)
        # A test such as `n == 0` is quietly false for a symbol.
        for number in range(32):
            point = tuple((number + i * (number // 2)) % 32 for i in range(len(state)))
            try:
                value = call(point if len(state) > 1 else number)
            except ArithmeticError:
                continue
            value = S(value) if isinstance(value, bool) else self.vocabulary().adopted(value, what)
            same = Eq(indicator(expr), indicator(value), evaluate=False)
            at = dict(zip(blanks, map(Integer, point), strict=True))
            sides = (instantiated(side, at) for side in same.args)
            if _differ(*sides):
                raise refusal
        return expr.xreplace(dict(zip(blanks, state, strict=True)))


def _differ(a: Expr, b: Expr) -> bool:
    defined = a != b and not (a.has(*UNDEFINED) or b.has(*UNDEFINED))
    return defined and compare(Eq(a, b, evaluate=False), Facts()).holds is False


def is_function(value: Any) -> bool:
    return callable(value) and not isinstance(value, Basic)


def is_condition(expr: Basic) -> bool:
    return isinstance(expr, Boolean) and not isinstance(expr, Expr)


def indicator(expr: Basic) -> Expr:
    """1 where a condition holds and else 0. A formula is left as it is."""
    return Piecewise((1, expr), (0, True)) if is_condition(expr) else expr


def on_states(f: Callable[..., Any], size: int) -> Callable[[Any], Any]:
    """`f` as a function of the state, also if it takes the `size` parts of a tuple one by one."""
    try:
        inspect.signature(f).bind(None)
    except TypeError:
        return (lambda state: f(*state)) if size > 1 else f
    except ValueError:  # a built-in without a signature
        pass
    return f


def plain(state: Any) -> Hashable:
    """A state with Python's integers and strings in place of SymPy's and NumPy's."""
    if type(state) in (int, str) or (type(state) is tuple and {*map(type, state)} <= {int, str}):
        return state  # type: ignore[no-any-return]
    if isinstance(state, tuple | Tuple) and not hasattr(state, "_fields"):
        return tuple(map(plain, state))
    if type(state).__module__.startswith(("sympy", "numpy")) and isinstance(state, Integral | str):
        return str(state) if isinstance(state, str) else int(state)
    if not isinstance(state, Hashable):
        raise ModelError(f"{state!r} cannot be a state. Use a number, a string or a tuple.")
    return state

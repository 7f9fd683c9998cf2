"""What an answer is compared with: the right value, its symbols and their admissible values."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from sympy import (
    And,
    Basic,
    Expr,
    ImmutableMatrix,
    Indexed,
    MatrixBase,
    Product,
    Rational,
    S,
    Sum,
    Symbol,
    Tuple,
    binomial,
    factorial,
)
from sympy.logic.boolalg import Boolean

from symq.algebra.facts import Facts
from symq.derivation.derivation import Derivation, derive
from symq.derivation.equations import Equations
from symq.derivation.verdict import Verdict
from symq.derivation.work import Origin
from symq.distributions.base import Distribution
from symq.errors import ModelError, SymqError
from symq.notation.display import text
from symq.notation.inputs import Vocabulary
from symq.notation.names import canonical, default_symbol, moment_symbol
from symq.notation.quantities import Quantity


@dataclass(frozen=True)
class Task:
    """`value` is a formula, a condition, a matrix or `Equations`; a law's row has `states`."""

    value: Any
    names: Mapping[str, Any]
    facts: Facts
    definitions: Mapping[Symbol, Expr]  # in terms of symbols that are not defined
    tolerance: Rational | None = None
    states: tuple[Hashable, ...] = ()
    call: Origin | None = None
    is_bounded: bool = False  # whether someone has said what is admissible
    checks_support: bool = False  # whether the answer must be right off the support too

    @cached_property
    def arguments(self) -> tuple[Symbol, ...]:
        """The n of ``pmf(n)``, or the t of ``pdf(t)``, where that is what is asked."""
        if self.call is None or self.call.method not in ("pmf", "pdf", "cdf", "sf", "pgf", "lst"):
            return ()
        given = next(iter([*self.call.args, *self.call.kwargs.values()]))
        parts = given if isinstance(given, tuple) else (given,)
        found = (self.names.get(canonical(x)) if isinstance(x, str) else x for x in parts)
        return tuple(x for x in found if isinstance(x, Symbol))

    def defining(self, more: Mapping[Symbol, Expr]) -> "Task":
        return replace(self, definitions={**self.definitions, **more})

    def counting(self, *formulas: Basic) -> "Task":
        """Latin letters that stand in factorials and limits are whole numbers."""
        places = [x for f in formulas for node in f.atoms(factorial) for x in node.args]
        places += [node.args[1] for f in formulas for node in f.atoms(binomial)]
        limits = (x for f in formulas for node in f.atoms(Sum, Product) for x in node.limits)
        places += [end for _, *ends in limits for end in ends]
        found = {x for place in places for x in place.free_symbols if x.is_Symbol}
        whole = (x for x in found if x.name.rstrip("0123456789") in set("bcdhijklmnrBCJKLMNR"))
        return replace(self, facts=self.facts.counting(whole))


def read_task(expected: Any, where: Any, assuming: Any, tolerance: Any) -> Task:
    facts, condition, given, call = Facts(), S.true, {}, None
    states: tuple[Hashable, ...] = ()
    if isinstance(expected, Distribution):
        condition, call = expected.condition, expected._origin
        given = expected._work.definitions() if expected._work else {}
    if isinstance(expected, Derivation):
        facts, condition, call = expected._facts, expected.condition, expected._call
        given, expected = _moments(expected) | dict(expected.definitions), expected.result
    if isinstance(expected, Distribution):
        facts = facts.joined(expected._setting.facts)
        expected, states, asked = _probabilities(expected)
        call = asked or call
    elif isinstance(expected, Mapping):
        expected, states = list(expected.values()), tuple(expected)
    elif isinstance(expected, Verdict) and expected.condition is not None:
        expected = expected.condition
    if isinstance(expected, Equations):
        facts = facts.joined(expected._facts)
    words = Vocabulary()
    formulas = (
        [x for r in expected for x in (r.equation, r.where)]
        if isinstance(expected, Equations)
        else expected
    )
    words.learn(list(formulas) if isinstance(formulas, MatrixBase) else formulas)
    for known in (*facts.conditions, condition, *given.values(), *given):
        words.meanings = Vocabulary().learn(known).meanings | words.meanings
    for part in (assuming, list(where.values()) if isinstance(where, Mapping) else []):
        words.meanings = Vocabulary().learn(part).meanings | words.meanings
    value = expected if isinstance(expected, Equations) else _value(expected, words)
    for unknown in value.unknowns if isinstance(value, Equations) else ():
        words.meanings.pop(getattr(unknown, "base", unknown).name, None)  # pi is no parameter
    definitions = _definitions(given, where, words)
    assumed = [
        words.condition(words.adopted(x, "assuming"), "assuming")
        for x in (assuming if isinstance(assuming, list | tuple) else [assuming])
        if x is not None
    ]
    if is_condition(value):
        # A condition that is asked for is not also taken for granted.
        kept = (c for c in facts.conditions if not _overlap(c, value))
        facts, condition = replace(facts, conditions=tuple(kept)), S.true
    elif (
        call is not None
        and isinstance(z := words.meanings.get("z"), Symbol)
        and call.method == "pgf"
    ):
        assumed.append(z <= 1)
    conditions = [
        opaque(c, words.meanings).xreplace(definitions)
        for c in (*facts.conditions, condition, *assumed)
    ]
    if S.false in conditions:
        raise ModelError("No parameters are admissible: the conditions contradict each other.")
    facts = replace(facts, conditions=()).given(*conditions)
    bounded = call is not None or bool(assumed)
    task = Task(
        value, words.meanings, facts, definitions, _tolerance(tolerance), states, call, bounded
    )
    return task.counting(*(formulas if isinstance(value, Equations) else [value]))


def _moments(working: Derivation) -> dict[Symbol, Expr]:
    """What E[S] and its like stand for, where the model gives them."""
    names = Tuple(*(moment_symbol(letter, k) for letter in "SV" for k in (1, 2, 3)))
    found = working.steps[-1].scope.given(names) if working.steps else {}
    return {x: value for x, value in found.items() if x in names and x != value}


def is_condition(value: Any) -> bool:
    return isinstance(value, Boolean) and not isinstance(value, Expr)


def _overlap(known: Boolean, asked: Boolean) -> bool:
    return any(
        Facts().given(known).decide(x) and not Facts().decide(x) for x in And.make_args(asked)
    )


def _probabilities(law: Distribution) -> tuple[Any, tuple[Hashable, ...], Origin | None]:
    """A row with its states, or else a formula in the variables with the call that gives it."""
    try:
        if hasattr(law, "vector"):
            return law.vector(), law.states, None  # type: ignore[attr-defined]
    except ModelError:
        pass  # its states cannot be listed
    variables = law._setting.variables or (default_symbol("n"),)
    try:
        if not (law._is_count() or law._setting.variables):
            raise ModelError("It is not a count.")
        working = derive(law.pmf, variables if len(variables) > 1 else variables[0])
    except SymqError:
        raise ModelError(
            "Say what of this distribution is asked for, as in derive(law.mean) or law.cdf(t)."
        ) from None
    return working.result, (), working._call


def _value(expected: Any, words: Vocabulary) -> Basic:
    what = "The expected value"
    if isinstance(expected, bool):
        return S(expected)
    if hasattr(expected, "tolist"):
        expected = expected.tolist()
    if isinstance(expected, list | tuple | Tuple):
        nested = all(isinstance(x, list | tuple | Tuple) for x in expected)
        table = expected if nested else [expected]
        if not expected or len({len(row) for row in table}) != 1:
            raise ModelError(f"{what} is empty, or has rows that differ in length.")
        entries = ([words.expression(x, what, infinite=True) for x in row] for row in table)
        return opaque(ImmutableMatrix(list(entries)), words.meanings)
    value = words.read(expected, what)
    if isinstance(value, Tuple):
        return _value(value, words)
    if not isinstance(value, Expr | Boolean):
        raise ModelError(f"{what} must be a formula, a condition or a matrix.")
    return opaque(value, words.meanings)


def opaque(formula: Basic, names: dict[str, Any]) -> Basic:
    """`formula` with a symbol for each unknown such as ``pi[0]`` or P(N > 0)."""
    free = (x for x in formula.atoms(Indexed, Quantity) if x.free_symbols <= formula.free_symbols)
    changes = {}
    for node in free:
        if node in node.free_symbols:
            name = canonical(text(node))
            changes[node] = names.setdefault(name, Symbol(name, positive=True))
    return formula.xreplace(changes)


def _definitions(given: Mapping[Symbol, Expr], where: Any, words: Vocabulary) -> dict[Symbol, Expr]:
    if not isinstance(where or {}, Mapping):
        raise ModelError("where maps names to formulas, as in {rho: lam/mu}.")
    found: dict[Symbol, Expr] = {}
    for key, value in (where or {}).items():
        name = words.adopted(key, "A key of where")
        if not isinstance(name, Symbol):
            raise ModelError(f"where maps names to formulas, as in {{rho: lam/mu}}; not {key}.")
        what = f"The definition of {text(name)}"
        if not _define(found, name, words.expression(words.adopted(value, what), what)):
            raise ModelError(f"{what} leads back to itself.")
    for name, value in given.items():
        if name not in found:
            _define(found, name, value)
    return found


def _define(found: dict[Symbol, Expr], name: Symbol, value: Expr) -> bool:
    """Add a definition, unless it is circular."""
    value = value.xreplace(found)
    if not value.has(name):
        found.update({x: old.xreplace({name: value}) for x, old in found.items()} | {name: value})
    return not value.has(name)


def _tolerance(value: Any) -> Rational | None:
    if value is None:
        return None
    number = Vocabulary().expression(value, "The tolerance")
    if not (number.is_Rational and number >= 0):
        raise ModelError(f"The tolerance is a relative error such as 0.01, not {text(number)}.")
    return number


def entries(value: Basic) -> list[Basic]:
    return list(value) if value.is_Matrix else [value]

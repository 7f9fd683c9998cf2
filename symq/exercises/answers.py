"""An answer in the shape that its task asks for, from text or from objects."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

from sympy import (
    Basic,
    Dummy,
    Expr,
    Float,
    ImmutableMatrix,
    Indexed,
    S,
    Symbol,
    Tuple,
)

from symq.errors import ModelError, ParseError
from symq.exercises.habits import with_points, without_name
from symq.exercises.reading import AnswerReader
from symq.exercises.task import Task, is_condition, opaque
from symq.notation.display import text
from symq.notation.functions import FUNCTIONS
from symq.notation.inputs import Vocabulary
from symq.notation.names import canonical
from symq.notation.quantities import PI, Quantity, entry

_FLOAT_DIGITS = 12


@dataclass(frozen=True)
class Answer:
    """The `shape` is the `value` with a symbol for each of its `decimals`.

    What was written before it, as in ``2/4 = 1/2``, is in `earlier`.
    """

    value: Basic
    shape: Basic
    decimals: Mapping[Symbol, Decimal] = field(default_factory=dict)
    definitions: Mapping[Symbol, Expr] = field(default_factory=dict)
    earlier: Sequence["Answer"] = ()


def read_answer(given: Any, task: Task) -> Answer:
    """Raises `ParseError` for whatever is no answer of the kind that is asked for."""
    try:
        answer = _from_text(given, task) if isinstance(given, str) else _from_object(given, task)
    except ModelError as error:
        raise ParseError(str(error)) from None
    for name in answer.definitions:
        used = task.value.has(name) or any(x.has(name) for x in task.definitions.values())
        if (used and name not in task.definitions) or any(
            x.has(name) for x in answer.definitions.values()
        ):
            raise ParseError(f"{text(name)} cannot be defined like this here.")
    return answer


def _from_text(given: str, task: Task) -> Answer:
    if not given.strip(" \t\n$\u00a0."):
        raise ParseError("The answer is empty.", given, 0)
    try:
        return _reading(given, task)
    except ParseError:
        if "," not in given or len(given) > 10_000 or (pointed := with_points(given)) == given:
            raise
    return _reading(pointed.replace(";", ",") if task.value.is_Matrix else pointed, task)


def _reading(given: str, task: Task) -> Answer:
    exactly, reader = _members(given, task, rounded=False)
    shapes, loose = (
        _members(given, task, rounded=True) if set(given) & set(".%eE") else (exactly, reader)
    )
    *earlier, last = (
        Answer(value, shape, loose.decimals, reader.definitions)
        for value, shape in zip(exactly, shapes, strict=True)
    )
    return replace(last, earlier=earlier)


def _members(given: str, task: Task, *, rounded: bool) -> tuple[list[Basic], AnswerReader]:
    if is_condition(task.value):
        bare = without_name(given)
        chained = set(bare) & set("<>≤≥") and not any(x in bare for x in ("and", "or", ",", "&"))
        reader = AnswerReader(bare if chained else given, task.names, rounded=rounded)
        with reader.whole():
            found = reader.condition()
        return [_fitted(found, task, given)], reader
    if task.states and given.count("=") > 1 and (named := _by_state(given, task, rounded)):
        return named
    reader = AnswerReader(without_name(given), task.names, rounded=rounded)
    with reader.whole():
        statement = reader.statement(listing=task.value.is_Matrix)
        # One remark such as "for n >= 0" is passed over. Several are the cases of a formula.
        branches = [Tuple(statement.members[-1], statement.where)]
        while statement.where is not S.true and reader.accept(";") and reader.token.kind != "end":
            further = reader.statement()
            reader.accept("otherwise", "else")
            branches.append(Tuple(further.members[-1], further.where))
        members = list(statement.members)
        if len(branches) > 1:
            members = [reader.build(reader.token, FUNCTIONS["Piecewise"], *branches)]
    if set(statement.signs) - {"="}:
        raise ParseError("A value is asked for, not a condition.", given, 0)
    return [_fitted(x, task, given) for x in members], reader


def _by_state(given: str, task: Task, rounded: bool) -> tuple[list[Basic], AnswerReader] | None:
    """``pi_0 = 1/3, pi_1 = 2/3``, in any order."""
    reader = AnswerReader(
        given,
        unknown_names(task.names, [PI]),
        states=words_of(task.states),
        lines=True,
        rounded=rounded,
    )
    try:
        with reader.whole():
            statements = reader.statements()
    except ParseError:
        return None
    if len(statements) < 2 and len(statements[0].members) < 3:
        return None
    values: dict[Basic, Basic] = {}
    for statement in (x for x in statements if set(x.signs) == {"="}):
        for name in (x for x in statement.members[:-1] if isinstance(x, Indexed)):
            if values.setdefault(name, statement.members[-1]) != statement.members[-1]:
                raise ParseError(f"{text(name)} is given twice.", given, 0)
    if not values:
        return None
    names = [entry(PI, state) for state in task.states]
    if set(values) != set(names):
        raise ParseError(
            f"Give one value for each of {', '.join(map(text, names[:12]))}.", given, 0
        )
    return [_fitted(Tuple(*map(values.get, names)), task, given)], reader


def unknown_names(names: Mapping[str, Any], bases: Sequence[Any]) -> dict[str, Any]:
    """The names in play, with those of the unknowns. Many books write p or P for pi."""
    usual = dict.fromkeys("pP", PI) if PI in bases else {}
    return usual | dict(names) | {canonical(base.name): base for base in bases}


def words_of(states: Sequence[Hashable]) -> set[str]:
    parts = (part for state in states for part in (state if isinstance(state, tuple) else [state]))
    return {part for part in parts if isinstance(part, str)}


def _fitted(value: Basic, task: Task, given: str = "") -> Basic:
    wanted, names = task.value, dict(task.names)
    if isinstance(value, Tuple) and all(isinstance(x, Expr) and not x.is_Matrix for x in value):
        value = ImmutableMatrix([list(value)])
    elif isinstance(value, Tuple) and all(isinstance(x, Tuple) for x in value):
        rows = [
            _fitted(row, replace(task, value=ImmutableMatrix([[0] * len(value[0])])), given)
            for row in value
        ]
        value = ImmutableMatrix.vstack(*rows)
    value = opaque(value, names)
    if strange := [names[x] for x in names.keys() - task.names.keys()] + list(
        value.atoms(Quantity) - wanted.atoms(Quantity)
    ):
        raise ParseError(
            f"{text(min(strange, key=str))} is not given here. Put in its value.", given, 0
        )
    if is_condition(wanted) != is_condition(value) or not (
        is_condition(value) or isinstance(value, Expr)
    ):
        kind = "A condition" if is_condition(wanted) else "A value"
        raise ParseError(f"{kind} is asked for.", given, 0)
    if not wanted.is_Matrix:
        if value.is_Matrix:
            raise ParseError("One value is asked for, not a list.", given, 0)
        return value
    if not value.is_Matrix and (len(wanted) == 1 or _is_general(value, task)):
        return value if len(wanted) > 1 else ImmutableMatrix([value])
    if value.is_Matrix and 1 in wanted.shape and value.shape == wanted.shape[::-1]:
        return value.T
    if not value.is_Matrix or value.shape != wanted.shape:
        shape = (
            f"{len(wanted)} values" if 1 in wanted.shape else "{} rows of {}".format(*wanted.shape)
        )
        raise ParseError(f"A list of {shape} is asked for.", given, 0)
    return value


def _is_general(value: Expr, task: Task) -> bool:
    """Whether this is one formula for all the states of a law."""
    return (
        bool(task.states)
        and all(type(x) is int for x in task.states)
        and state_symbol(value, task) is not None
    )


def state_symbol(value: Expr, task: Task) -> Symbol | None:
    found = [x for x in value.free_symbols if str(x) in set("nkij") and not task.value.has(x)]
    return found[0] if len(found) == 1 else None


def _from_object(given: Any, task: Task) -> Answer:
    words, decimals = Vocabulary(), {}
    words.meanings = dict(task.names)

    def loose(x: Any) -> Basic:
        """A short float is taken as typed, and a long one for the fraction that it stands for."""
        digits = Decimal(f"{float(abs(x)):.{_FLOAT_DIGITS}g}")
        if not digits or not digits.is_finite():
            return words.read(float(x), "The answer")
        decimals[name := Dummy("decimal", positive=True)] = digits
        return name if x > 0 else -name

    def read(x: Any) -> tuple[Basic, Basic]:
        x = x.tolist() if hasattr(x, "tolist") and getattr(x, "shape", None) else x
        if isinstance(x, list | tuple | Tuple):
            pairs = [read(item) for item in x]
            return Tuple(*(a for a, _ in pairs)), Tuple(*(b for _, b in pairs))
        if isinstance(x, str):
            inner = _from_text(x, replace(task, value=S.Zero, states=()))
            decimals.update(inner.decimals)
            return inner.value, inner.shape
        if isinstance(x, bool):
            return S(x), S(x)
        value = words.adopted(x, "The answer")
        if isinstance(x, Basic):
            x = words.adopted(x.xreplace({f: loose(f) for f in x.atoms(Float)}), "The answer")
        return value, x if isinstance(x, Basic) else loose(x) if isinstance(x, float) else value

    if hasattr(given, "vector") and hasattr(given, "states"):
        given = dict(zip(given.states, given.vector(), strict=True))
    if isinstance(given, Mapping):
        if set(given) != set(task.states):
            raise ParseError("Give one value for each of the states, and no others.")
        given = [given[state] for state in task.states]
    value, shape = (_fitted(x, task) for x in read(given))
    return Answer(value, shape, decimals)

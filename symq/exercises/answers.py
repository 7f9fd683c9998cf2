"""An answer in the shape that its task asks for, from text."""

import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal

from sympy import (
    Add,
    And,
    Basic,
    Expr,
    ImmutableMatrix,
    Indexed,
    IndexedBase,
    Piecewise,
    S,
    Symbol,
    Tuple,
)

from symq.errors import ParseError
from symq.exercises import conventions, proofs
from symq.exercises.habits import other_readings, split_label, without_numbering
from symq.exercises.reading import LONGEST_ANSWER
from symq.exercises.statements import Statement, StatementReader
from symq.exercises.task import Task, is_condition, opaque
from symq.notation.display import text
from symq.notation.functions import FUNCTIONS
from symq.notation.names import canonical
from symq.notation.quantities import PI, Quantity, entry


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
    has_range: bool = False  # whether it says where the law lives


def with_definitions(task: Task, own: Mapping[Symbol, Expr]) -> Task:
    """A student's definitions apply to the answer, and never to what is expected."""
    spelled = {name: proofs.spelled_out(value, task) for name, value in own.items()}
    for name, value in own.items():
        taken = name in task.names.values() and name not in task.definitions
        if taken or spelled[name] is None or value.has(*own):
            raise ParseError(f"{text(name)} cannot be defined like this here.")
    if own and isinstance(task.value, Basic):
        task = replace(task, value=task.value.xreplace(task.definitions))
    return task.defining(spelled)


def from_text(given: str, task: Task) -> Answer:
    """Raises `ParseError` for whatever is no answer of the kind that is asked for."""
    if not given.strip(" \t\n$\u00a0."):
        raise ParseError("The answer is empty.", given, 0)
    try:
        return _reading(given, task)
    except ParseError:
        others = other_readings(given, table=task.value.is_Matrix)
        for other in (x for x in others if x != given) if len(given) <= LONGEST_ANSWER else ():
            with suppress(ParseError):
                return _reading(other, task)
        raise


def _reading(given: str, task: Task) -> Answer:
    exactly, reader, has_range = _members(given, task, rounded=False)
    shapes, loose = exactly, reader
    if set(given) & set(".%eE"):
        shapes, loose, _ = _members(given, task, rounded=True)
    *earlier, last = (
        Answer(value, shape, loose.decimals, reader.definitions, (), has_range)
        for value, shape in zip(exactly, shapes, strict=True)
    )
    return replace(last, earlier=earlier)


def _members(given: str, task: Task, *, rounded: bool) -> tuple[list[Basic], StatementReader, bool]:
    label, bare = split_label(given)
    if is_condition(task.value):
        chained = set(bare) & set("<>≤≥") and not any(x in bare for x in ("and", "or", ",", "&"))
        reader = StatementReader(bare if chained else given, task.names, rounded=rounded)
        with reader.whole():
            found = reader.condition()
        return [fitted(found, task, given)], reader, False
    if task.states and "=" in given and (named := _by_state(given, task, rounded)):
        return *named, False
    reader = StatementReader(bare, task.names, rounded=rounded)
    with reader.whole():
        statement = reader.statement(listing=task.value.is_Matrix)
        cases = [Tuple(statement.members[-1], statement.where)]
        while statement.where is not S.true and reader.accept(";", ",") and reader.token.text:
            further = reader.statement()
            reader.accept("otherwise", "else")
            cases.append(Tuple(further.members[-1], further.where))
    if set(statement.signs) - {"="}:
        raise ParseError("A value is asked for, not a condition.", given, 0)
    task = replace(task, names=reader.known | {x.name: x for x in reader.definitions})
    *earlier, last = statement.members
    members = [*(x for x in earlier if not x.has(Indexed)), last]
    if len(cases) > 1:
        members = [reader.build(reader.token, FUNCTIONS["Piecewise"], *cases)]
    members = [fitted(x, task, given) for x in members]
    _heed_label(label, members, reader, task)
    support = _support(statement, task, given) if len(cases) == 1 else S.true
    if support is not S.true:
        members = [Piecewise((x, support), (0, True)) for x in members]
    return members, reader, support is not S.true


def _heed_label(label: str, members: list[Basic], reader: StatementReader, task: Task) -> None:
    """A name in front may bring its own variable, but must not make it another quantity."""
    first, method = members[0], task.call and task.call.method
    strange = conventions.foreign(first, task)
    if not label and len(members) > 1 and strange and task.value.free_symbols:
        raise ParseError("Only a name may stand before the answer.", reader.text, 0)
    shifted = any(re.search(rf"\b{re.escape(str(x))}\s*[-+−]\s*\d", label) for x in task.arguments)
    if shifted or (method == "cdf" and ">" in label) or (method == "sf" and set("<≤") & set(label)):
        raise ParseError("The name in front is not that of what is asked.", reader.text, 0)
    own = conventions.foreign(members[-1], task)
    if len(own) == len(task.arguments) == 1 and not members[-1].has(*task.arguments):
        named = re.search(rf"[_({{\[=<>≤ ]{re.escape(own[0].name)}\b", label)
        reader.definitions |= {own[0]: task.arguments[0]} if named else {}


def _support(statement: Statement, task: Task, given: str) -> Basic:
    """Where the answer says that its law lives. Other remarks must only be possible."""
    if statement.where is S.false or proofs.impossible(statement.where, task):
        raise ParseError("The range of this answer leaves nothing that is admissible.", given, 0)
    if task.call is None or task.call.method not in ("pmf", "pdf"):
        return S.true
    return And(*(x for x in And.make_args(statement.where) if x.has(*task.arguments)))


def _by_state(given: str, task: Task, rounded: bool) -> tuple[list[Basic], StatementReader] | None:
    """``pi_0 = 1/3, pi_1 = 2/3``, in any order. What leads up to the values comes first."""
    names = [entry(PI, state) for state in task.states]
    options = {"states": words_of(task.states), "stems": stems_of([PI]), "rounded": rounded}
    reader = StatementReader(
        without_numbering(given), task.names, lines=True, arity=len(names[0].indices), **options
    )
    try:
        with reader.whole():
            statements = reader.statements()
    except ParseError:
        return None
    values: dict[Basic, list[Basic]] = {}
    for members in (x.members for x in statements if set(x.signs) == {"="}):
        if set(members) == {Add(*names), 1}:
            continue
        tuples = all(isinstance(x, Tuple) and len(x) == len(members[0]) for x in members)
        for row in zip(*members, strict=True) if tuples else [members]:
            for name in [x for x in row if isinstance(x, Indexed)] or row[:1]:
                values.setdefault(name, []).extend(x for x in row if not isinstance(x, Indexed))
    if not any(isinstance(x, Indexed) and x in names for x in values):
        if (
            len(values) == 1
            and len(statements) == 1
            and (general := next(iter(values))).free_symbols
            and isinstance(general, Indexed)
        ):
            found = values[general]
            if found and not any(x.has(*general.indices) for x in found):
                return [fitted(Tuple(*found[-1:] * len(names)), task, given)], reader
        return None
    if set(values) != set(names) or not all(values.values()):
        listed = ", ".join(map(text, names[:12]))
        raise ParseError(f"Give one value for each of {listed}, and nothing else.", given, 0)
    steps = range(-max(map(len, values.values())), 0)
    rows = (Tuple(*(values[x][max(k, -len(values[x]))] for x in names)) for k in steps)
    return [fitted(row, task, given) for row in rows], reader


def stems_of(bases: Sequence[IndexedBase]) -> dict[str, IndexedBase]:
    """The letters that books use for these unknowns."""
    usual = ("p", "P", "pi") if PI in bases else ("lambda", "Lambda", "gamma", "x", "v", "e")
    own = {canonical(base.name): base for base in bases}
    return dict.fromkeys(usual if len(bases) == 1 else (), bases[0]) | own


def words_of(states: Sequence[Hashable]) -> set[str]:
    parts = (part for state in states for part in (state if isinstance(state, tuple) else [state]))
    return {part for part in parts if isinstance(part, str)}


def fitted(value: Basic, task: Task, given: str = "") -> Basic:
    wanted, names = task.value, dict(task.names)
    if isinstance(value, Tuple) and all(isinstance(x, Expr) and not x.is_Matrix for x in value):
        value = ImmutableMatrix([list(value)])
    elif isinstance(value, Tuple) and all(isinstance(x, Tuple) for x in value):
        rows = [
            fitted(row, replace(task, value=ImmutableMatrix([[0] * len(value[0])])), given)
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

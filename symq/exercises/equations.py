"""Reading an answer that is a system of equations."""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from typing import Any

from sympy import (
    Eq,
    Expr,
    Indexed,
    Integer,
    Rational,
    Symbol,
)
from sympy.core.symbol import Str

from symq.derivation.equations import Equation
from symq.errors import ModelError, ParseError
from symq.exercises.answers import stems_of, with_definitions
from symq.exercises.decimals import simplest
from symq.exercises.habits import blanked, without_numbering
from symq.exercises.statements import StatementReader
from symq.exercises.task import Task
from symq.notation.display import text
from symq.notation.inputs import Vocabulary
from symq.notation.names import canonical, split_name

_TOTAL = re.compile(
    r"(?:\\sum|[∑Σ])\s*(?:_\{?(\w)\}?)?\s*(?:\\?pi|π|p)_\{?[a-z]\}?\s*=\s*1(?![\w./])"
)


def read_system(given: Any, task: Task) -> tuple[list[Equation], Task]:
    """The equations, and the task with the definitions that they bring."""
    unknowns = [x for record in task.value for x in record.equation.atoms(Indexed)]
    stems = stems_of(list(dict.fromkeys(x.base for x in unknowns)))
    states = {i.name for x in unknowns for i in x.indices if isinstance(i, Str)}
    options = {"stems": stems, "states": states, "arity": len(unknowns[0].indices), "lines": True}
    records: list[Equation] = []
    for item in given if isinstance(given, Sequence) and not isinstance(given, str) else [given]:
        if isinstance(item, Equation | Eq):
            records.append(
                _adopted(item if isinstance(item, Equation) else Equation(item), task, options)
            )
        elif isinstance(item, str):
            found, definitions = _from_text(blanked(_TOTAL, without_numbering(item)), task, options)
            records, task = records + found, with_definitions(task, definitions)
        else:
            raise ParseError("Equations are asked for: as text, or as a list of Eq.")
    if not records:
        raise ParseError("The answer is empty.")
    for record in records:
        used = record.equation.atoms(Indexed)
        if not used or any(x.base not in stems.values() for x in used):
            raise ParseError(
                f"Write the equations in unknowns such as {text(task.value.unknowns[0])}."
            )
        ranging = {x for name in used for x in name.free_symbols}
        for x in record.where.free_symbols - ranging - {*task.names.values(), *task.definitions}:
            raise ParseError(f"{text(x)} is not a name in this exercise.")
    return records, task


def _from_text(
    given: str, task: Task, options: dict[str, Any]
) -> tuple[list[Equation], dict[Symbol, Expr]]:
    for rounded in (
        (False, True) if "." in given else (False,)
    ):  # the first reading checks the limits
        reader = StatementReader(given, task.names, rounded=rounded, **options)
        with reader.whole():
            statements = reader.statements()
    values, records = {x: _meaning(digits, task) for x, digits in reader.decimals.items()}, []
    for statement in statements:
        if set(statement.signs) != {"="}:
            raise ParseError("Equations are asked for, one on each line.", given, 0)
        members = [reader.scalar(x, reader.tokens[0]).xreplace(values) for x in statement.members]
        where = statement.where.xreplace(values)
        records += [Equation(Eq(a, b, evaluate=False), where) for a, b in pairwise(members)]
    return records, {name: value.xreplace(values) for name, value in reader.definitions.items()}


def _meaning(digits: Decimal, task: Task) -> Rational:
    """A decimal stands for a simple fraction, unless the model's own numbers are such decimals."""
    exact, simple = Rational(*digits.as_integer_ratio()), simplest(digits)
    denominators = {x.q for record in task.value for x in record.equation.atoms(Rational)}
    return exact if any(q % exact.q == 0 for q in denominators) else simple


def _adopted(record: Equation, task: Task, options: dict[str, Any]) -> Equation:
    """With the task's own symbols and unknowns in place of those of the same name."""
    words, stems = Vocabulary(), options["stems"]
    words.meanings = dict(task.names)
    named = {
        x: stems[x.base.name][x.indices]
        for x in record.equation.atoms(Indexed)
        if x.base.name in stems
    }
    for x in (x for x in symbols_of(record) if canonical(x.name) not in task.names):
        stem, parts = split_name(x.name) or ("", ())
        if stem in stems and parts:
            named[x] = stems[stem][tuple(Integer(i) if i.isdigit() else Str(i) for i in parts)]
    try:
        sides = (words.adopted(x.xreplace(named), "An equation") for x in record.equation.args)
        return Equation(Eq(*sides, evaluate=False), words.adopted(record.where, "A range"))
    except ModelError as error:
        raise ParseError(str(error)) from None


def symbols_of(record: Equation) -> set[Symbol]:
    bases = {x.base.label for x in record.equation.atoms(Indexed)}
    return {
        x for x in record.equation.free_symbols | record.where.free_symbols if isinstance(x, Symbol)
    } - bases


def index_symbols(record: Equation) -> set[Symbol]:
    places = [record.where, *(i for x in record.equation.atoms(Indexed) for i in x.indices)]
    return {x for place in places for x in place.free_symbols} & symbols_of(record)

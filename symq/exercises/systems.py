"""Linear equations such as those of balance, compared as systems.

At a point, both sets are written out for the first states. They are equivalent there if each
equation of one is a combination of those of the other.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, product
from typing import Any

from flint import ctx, fmpq
from sympy import (
    Basic,
    Derivative,
    Eq,
    Indexed,
    Integer,
    Max,
    Min,
    Piecewise,
    S,
    Sum,
    Symbol,
    Tuple,
)
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from symq.algebra import balls
from symq.algebra.balls import Undefined, Unknown
from symq.algebra.evaluator import Evaluator, Point
from symq.derivation.equations import Equation, Equations
from symq.errors import ModelError, ParseError, SymqError
from symq.exercises import proofs
from symq.exercises.equality import MOST_STEPS
from symq.exercises.equations import index_symbols, read_system, symbols_of
from symq.exercises.feedback import Counterexample, Feedback, correct, undecided
from symq.exercises.linear import CONSTANT, Form, Series, Span, linear_form
from symq.exercises.points import Domain
from symq.exercises.task import Task
from symq.notation.display import Sentence, text
from symq.notation.quantities import PI, Applied

_LARGEST_WINDOW = {0: 10**6, 1: 120, 2: 16, 3: 8}
_MARGIN = 3


def check_system(given: Any, task: Task) -> Feedback:
    expected: Equations = task.value
    if any(
        x.equation.has(Derivative, Applied) or not x.equation.has(Indexed)
        for x in expected
        if x.equation != Eq(0, 0, evaluate=False)
    ):
        raise ModelError(
            "Only linear equations, such as those of balance, are checked as a system."
        )
    records, task = read_system(given, task)
    with ctx.workprec(200):
        found = (comparison := _Comparison(records, task)).judged()
        in_play = {*task.names.values(), *task.definitions}
        if found.status == "incorrect" and (strange := set(comparison.domain.symbols) - in_play):
            words = "{} is not defined in this exercise."
            found = undecided(Sentence(words, min(strange, key=str)))
    return replace(found, read_as=Equations(records, expected.unknowns, expected.solve))


class _Comparison:
    def __init__(self, records: list[Equation], task: Task) -> None:
        self.records, self.expected, self.task = records, list(task.value), task
        self.value = Evaluator(task.definitions, 6 * MOST_STEPS)
        variables = {x for u in task.value.unknowns for i in u.indices for x in i.free_symbols}
        self.sizes = {x for r in self.expected for x in index_symbols(r)} - variables
        self.parameters = {x for r in self.expected for x in symbols_of(r)} - variables
        self.is_listed = not variables
        every = {x for r in records + self.expected for x in symbols_of(r) - set(self.indices(r))}
        conditions = (c for c in task.facts.conditions if not c.free_symbols & variables)
        facts = replace(task.facts, conditions=tuple(conditions)).counting(self.sizes)
        calls = [x for r in records + self.expected for x in r.equation.atoms(AppliedUndef)]
        self.domain = Domain(
            [Tuple(*every), *(f.func(*[S.One] * len(f.args)) for f in calls)], facts, self.value
        )

    def indices(self, record: Equation) -> list[Symbol]:
        """The symbols over which an equation ranges."""
        return sorted(
            index_symbols(record) - self.parameters - self.task.definitions.keys(), key=str
        )

    def judged(self) -> Feedback:
        if {(frozenset(x.equation.args), x.where) for x in self.records} == {
            (frozenset(x.equation.args), x.where) for x in self.expected
        }:
            return correct(proved=True)
        agreed, doubt = (
            0,
            Sentence("These equations could not be compared. Are they linear in the unknowns?"),
        )
        for point in islice(self.domain.points(), 14):
            with suppress(Undefined, Unknown):
                if (fault := self._at(point)) is not None:
                    return fault
                agreed += 1
        if agreed < (3 if self.domain.symbols else 1):
            return undecided(doubt)
        return correct(proved=self.is_listed and self._is_proved())

    def _window(self, point: Point) -> int:
        """How far to go, so that every number that is named has been passed."""
        every = self.records + self.expected
        named = [
            x
            for r in every
            for part in (r.where, *r.equation.atoms(Indexed, Min, Max, Piecewise))
            for x in part.atoms(Integer)
        ]
        sizes = [int(point[x].p) for x in self.domain.symbols if self.domain.facts.is_integer(x)]
        reach = max(map(abs, [0, *map(int, named)])) + max([0, *sizes]) + 2
        if reach > _LARGEST_WINDOW.get(max(len(self.indices(r)) for r in every), 0):
            raise Unknown
        return reach

    def _instances(
        self, record: Equation, point: Point, reach: int
    ) -> Iterator[tuple[Point, Form]]:
        names = self.indices(record)
        ranges = (range(0 if x.is_nonnegative else -reach, reach + 1) for x in names)
        for values in product(*ranges):
            at = point | dict(zip(names, map(fmpq, values), strict=True))
            if self.value(record.where, at):
                yield at, linear_form(record.equation.lhs - record.equation.rhs, at, self.value)

    def _at(self, point: Point) -> Feedback | None:
        reach = self._window(point)
        far = [x for r in self.expected for _, x in self._instances(r, point, reach + 2 * _MARGIN)]
        states = {name for form in far for name in form} - {CONSTANT}
        states |= {
            name
            for u in self.task.value.unknowns
            if self.is_listed
            for name in linear_form(u, point, self.value)
        }
        near = [(r, *x) for r in self.expected for x in self._instances(r, point, reach)]
        is_whole, true = len(near) == len(far), Span(far)
        is_series = any(isinstance(name, Series) for name in states)
        solvable = not all(true.has({name: fmpq(1)}) for name in states)
        total = dict.fromkeys(states, fmpq(1)) | {CONSTANT: fmpq(-1)}
        balance = all(u.base == PI for u in self.task.value.unknowns)
        normalized = (
            Span([*far, total])
            if is_whole and balance and not true.has(total | {CONSTANT: fmpq(0)})
            else true
        )

        def own(record: Equation, reach: int) -> Iterator[tuple[Point, Form]]:
            for at, form in self._instances(record, point, reach):
                kept = {x: c for x, c in form.items() if x in states or not isinstance(x, tuple)}
                if not self.indices(record):
                    self._refuse_others(record, form, kept)
                    yield at, form
                # Without a range, a family is meant for the states where it makes sense.
                elif kept == form or record.where is not S.true:
                    yield at, kept

        listed = [r for r in self.records if is_whole or not _is_total(r)]
        for record in listed:
            found_here = list(own(record, reach))
            if not found_here and record.where is S.true and self.is_listed:
                self._refuse_others(record, {None: fmpq(1)}, {})
            for at, form in found_here:
                # Where only 0 solves a system, any other such system would be equivalent to it.
                follows = (
                    normalized.has(form)
                    if solvable
                    else any(Span([x]).has(form) for x in [*far, total])
                )
                if not follows:
                    if is_series or any(isinstance(x, Series) for x in form):
                        raise Unknown
                    fault = self._false(
                        record, at, form, normalized if solvable else Span([]), is_whole
                    )
                    others = (x for x in form if isinstance(x, tuple) and x not in states)
                    return fault._with_hints(
                        *(Sentence("There is no state for {}.", x[0][x[1:]]) for x in others)
                    )
        forms = [form for r in listed for _, form in own(r, reach + _MARGIN)]
        given = Span(forms)
        for record, at, form in near:
            if not (
                given.has(form) if solvable else not form or any(Span([x]).has(form) for x in forms)
            ):
                if is_series:
                    raise Unknown
                found = self._counterexample(record, at, form, given if solvable else Span([]))
                reason = Sentence(
                    "At {}, the equations hold, but a further one that is needed does not.",
                    found.place(),
                )
                hint = Sentence(
                    "The set is incomplete: it is true, but does not imply all the equations."
                )
                return Feedback(
                    "incorrect", counterexample=found, _reasons=(reason,), _hints=(hint,)
                )
        return None

    def _refuse_others(self, record: Equation, form: Form, kept: Form) -> None:
        if form and not kept.keys() - {CONSTANT} and self.is_listed:
            names = ", ".join(map(text, self.task.value.unknowns[:12]))
            raise ParseError(
                f"{text(record.equation)} is not about the unknowns, which are {names}."
            )

    def _false(
        self, record: Equation, at: Point, form: Form, true: Span, is_whole: bool
    ) -> Feedback:
        line = self.records.index(record)
        written = linear_form(record.equation.lhs - record.equation.rhs, at, self.value)
        if not is_whole and written == form and self._holds_for_the_law(record):
            words = (
                "Equation {} holds for the solution, but was not found to follow from the system."
            )
            return replace(undecided(Sentence(words, line + 1)), line=line)
        found = self._counterexample(record, at, form, true)
        words = "At {}, the right equations hold, but its sides are {} and {}."
        reason = Sentence(words, found.place(), found.answer, found.expected)
        hint = Sentence("Equation {} is false: {}", line + 1, record._lines()[0])
        return Feedback(
            "incorrect", counterexample=found, line=line, _reasons=(reason,), _hints=(hint,)
        )

    def _counterexample(
        self, record: Equation, at: Point, form: Form, span: Span
    ) -> Counterexample:
        """A solution of the `span` that fails this equation, with the values of its sides."""
        solution = span.solution_failing(form)
        sides = [linear_form(side, at, self.value) for side in record.equation.args]
        values = (sum((c * solution.get(x, 0) for x, c in side.items()), fmpq(0)) for side in sides)
        shown = {x: v if isinstance(v, Basic) else balls.as_sympy(v) for x, v in at.items()}
        named = dict.fromkeys(x for side in sides for x in side if x != CONSTANT)
        shown |= {
            x[0][x[1:]]: balls.as_sympy(solution.get(x, fmpq(0))) for x in sorted(named, key=str)
        }
        return Counterexample(shown, *map(balls.as_sympy, values))

    def _solved(self, record: Equation) -> tuple[Basic, Basic] | None:
        if not proofs.is_tame(record.equation) or record.equation.has(Sum):
            return None
        with suppress(SymqError, KeyError, TypeError):
            law = self.task.value.solve()
            states = {
                x: [i.name if isinstance(i, Str) else i for i in x.indices]
                for x in record.equation.atoms(Indexed)
            }
            values = {
                x: law[tuple(state) if len(state) > 1 else state[0]] for x, state in states.items()
            }
            return record.equation.lhs.xreplace(values), record.equation.rhs.xreplace(values)
        return None

    def _holds_for_the_law(self, record: Equation) -> bool:
        sides = self._solved(record)
        task = replace(self.task, facts=self.task.facts.given(record.where))
        return sides is not None and proofs.equivalent(*sides, task)

    def _is_proved(self) -> bool:
        """A rank that is reached at one point is reached at almost all."""
        small = len(self.task.value.unknowns) <= 8 and len(self.records) <= 20
        return not self.domain.symbols or (
            small and all(map(self._holds_for_the_law, self.records))
        )


def _is_total(record: Equation) -> bool:
    """Whether this says that all of the infinitely many probabilities sum to 1."""
    series = next((x for x in record.equation.args if isinstance(x, Sum)), None)
    return (
        series is not None
        and S.One in record.equation.args
        and series.function == PI[tuple(series.variables)]
        and all(tuple(limit[1:]) == (0, S.Infinity) for limit in series.limits)
    )

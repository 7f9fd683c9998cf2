"""The usual slips. Each is found by making it, and seeing whether that gives the answer."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

from flint import ctx, fmpq
from sympy import Basic, Expr, Symbol, Tuple

from symq.algebra import balls
from symq.algebra.balls import Undefined, Unknown, Value
from symq.algebra.evaluator import Point
from symq.derivation.work import Origin, repeated
from symq.errors import SymqError
from symq.exercises.conventions import loads
from symq.exercises.equality import MOST_STEPS, Trial
from symq.exercises.task import Task, entries, is_condition, read_task
from symq.notation.display import Sentence, joined
from symq.notation.names import canonical

# For each method, the calls that are mistaken for it, and what those give.
_NEIGHBORS = {
    "pdf": (("cdf",), "the distribution function, not the density"),
    "waiting_time": (("sojourn_time",), "the sojourn time, which includes the service"),
    "mean_waiting_time": (("sojourn_time", "mean"), "the sojourn time, which includes the service"),
    "sojourn_time": (("waiting_time",), "the waiting time, which leaves out the service"),
    "queue_size": (("system_size",), "the number in the system, not only in the queue"),
    "system_size": (("queue_size",), "the number in the queue, not in the whole system"),
    "stationary_distribution": (
        ("embedded_chain", "stationary_distribution"),
        "the law of the jump chain, which ignores how long each stay lasts",
    ),
}
Row = list[Value]


def hints(answer: Basic, task: Task, *, neighbors: bool = True) -> list[Sentence]:
    """At most two, the most telling first."""
    with ctx.workprec(200):
        return _Search(answer, task).found(neighbors)[:2]


class _Search:
    def __init__(self, answer: Basic, task: Task) -> None:
        self.answer, self.expected, self.task = answer, task.value, task
        self.trial = Trial(
            Tuple(*entries(answer)), Tuple(*entries(task.value)), task, MOST_STEPS // 3
        )
        self.symbols = self.trial.domain.symbols
        self.points = self.trial.samples()

    def row(self, formula: Basic, point: Point) -> Row:
        return [self.trial.value(x, point) for x in entries(formula)]

    def gives(self, slip: Callable[[Point], Row], read: Callable[[Point], Point] = dict) -> bool:
        """Whether the slip gives the answer wherever it has a value."""
        agreed = 0
        for point in self.points:
            with suppress(Undefined, Unknown, ZeroDivisionError):
                pairs = zip(self.row(self.answer, read(point)), slip(point), strict=False)
                if not all(a == b if isinstance(a, bool) else balls.same(a, b) for a, b in pairs):
                    return False
                agreed += 1
        return agreed >= max(1, len(self.points) / 3)

    def right(self, point: Point) -> Row:
        return self.row(self.expected, point)

    def mapped(self, f: Callable[[Value], Value]) -> bool:
        return self.gives(lambda point: list(map(f, self.right(point))))

    def found(self, neighbors: bool) -> list[Sentence]:
        of_values = self._of_condition() if is_condition(self.expected) else self._of_value()
        nearby = self._of_neighbor() if neighbors else ()
        tests = self._of_convention(), nearby, of_values, self._of_symbols()
        return [hint for test in (*tests, self._of_presence()) for hint in test]

    def _of_condition(self) -> Iterator[Sentence]:
        if not self.expected.args:
            return
        if self.mapped(lambda x: not x) or self.answer == getattr(self.expected, "reversed", None):
            yield Sentence("The inequality points the wrong way.")
        others = {getattr(self.answer, form, self.answer) for form in ("weak", "strict")}
        if any(agree(other, self.task) for other in others - {self.answer}):
            yield Sentence("Only the boundary is wrong: is equality allowed?")

    def _of_value(self) -> Iterator[Sentence]:
        if self.mapped(lambda x: 1 - x):
            yield Sentence("This is the complement: 1 minus what is asked.")
        elif self.mapped(lambda x: -x):
            yield Sentence("The sign is wrong.")
        elif self.mapped(lambda x: 1 / x):
            yield Sentence("This is the reciprocal of what is asked.")
        elif (
            self.expected.is_Matrix
            and self.expected.is_square
            and self.gives(lambda x: self.row(self.expected.T, x))
        ):
            yield Sentence("This is the transpose: rows and columns are swapped.")
        else:
            with suppress(Undefined, Unknown, ZeroDivisionError, StopIteration):
                yield from self._of_scale()

    def _ratio(self, point: Point) -> Value:
        pairs = zip(self.row(self.answer, point), self.right(point), strict=True)
        return next((a / b for a, b in pairs if not balls.same(b, fmpq(0))), fmpq(0))

    def _of_scale(self) -> Iterator[Sentence]:
        def scaled(ratio: Callable[[Point], Value]) -> bool:
            return self.gives(lambda point: [ratio(point) * x for x in self.right(point)])

        if (
            not self.points
            or balls.same(first := self._ratio(self.points[0]), fmpq(0))
            or self.mapped(lambda x: x)
        ):
            return
        law = self.task.call is not None and self.task.call.method in (
            "pmf",
            "stationary_distribution",
            "system_size",
            "queue_size",
        )
        states = [x for x in self.symbols if x.name in "nk" and self.expected.has(x)]
        if self.expected.is_Matrix:
            unnormalized = balls.same(sum(self.right(self.points[0])), fmpq(1)) and scaled(
                self._ratio
            )
        else:
            fixed = {x: self.points[0][x] for x in states}
            unnormalized = (
                bool(states)
                and (law or self._sums_to_one(states[0]))
                and scaled(lambda x: self._ratio(x | fixed))
            )
        if unnormalized:
            yield Sentence("This is not normalized: the probabilities must sum to 1.")
        simple = balls.is_exact(first) and first != 1 and first.height_bits() <= 20
        telling = simple and (self.symbols or 1 in (first.p, first.q))
        if telling and scaled(lambda _: first):
            words = "This is off by a constant factor: it is {} times what is asked."
            yield Sentence(words, balls.as_sympy(first))

    def _sums_to_one(self, n: Symbol) -> bool:
        """Whether the right formula looks like a law in `n`, at some point."""
        for point in self.points[:6]:
            total = 0.0
            for k in range(150):
                with suppress(Undefined, Unknown):
                    total += float(balls.real(self.right(point | {n: fmpq(k)})[0]))
                if abs(total - 1) < 1e-6 and k:
                    return True
        return False

    def _of_symbols(self) -> Iterator[Sentence]:
        if self.gives(self.right):
            return  # the difference lies in a corner, where no slip was tested
        own = [x for x in self.symbols if self._uses(self.expected, x)]
        for a, b in combinations(own[:8], 2):
            if self.gives(lambda x, a=a, b=b: self.right(x | {a: x[b], b: x[a]})):  # type: ignore[misc]
                yield Sentence("{} and {} are swapped.", a, b)
        for x in (x for x in own if self.task.facts.is_integer(x) or x.name in set("nkKNm")):
            for step in (1, -1):
                if self.gives(lambda at, x=x, step=step: self.right(at | {x: at[x] + step})):  # type: ignore[misc]
                    yield Sentence(
                        "The index is off by one: this is the formula for {}, not for {}.",
                        x + step,
                        x,
                    )

    def _uses(self, formula: Basic, x: Symbol) -> bool:
        return any(self.task.definitions.get(y, y).has(x) for y in formula.free_symbols)

    def _of_presence(self) -> Iterator[Sentence]:
        def matters(formula: Basic, x: Symbol) -> bool:
            for point in self.points:
                with suppress(Undefined, Unknown):
                    pairs = zip(
                        self.row(formula, point),
                        self.row(formula, point | {x: point[x] + 1}),
                        strict=True,
                    )
                    if not all(
                        a == b or (not isinstance(a, bool) and balls.same(a, b)) for a, b in pairs
                    ):
                        return True
            return False

        for here, there, words in (
            (self.expected, self.answer, "A parameter is missing: the answer should depend on {}."),
            (self.answer, self.expected, "The answer should not depend on {}."),
        ):
            if found := [x for x in self.symbols if not self._uses(there, x) and matters(here, x)]:
                yield Sentence(words, joined(found, " and "))

    def _of_convention(self) -> Iterator[Sentence]:
        rho = self.task.names.get("rho")
        if rho in self.task.definitions and self.answer.has(rho):
            task = replace(self.task, value=self.expected.xreplace(self.task.definitions))
            for load in (x for x in loads(task) if agree(self.answer, task.defining({rho: x}))):
                words = "This would be right with the other convention, {} = {}. Here {} = {}."
                yield Sentence(words, rho, load, rho, task.definitions[rho])

    def _of_neighbor(self) -> Iterator[Sentence]:
        if self.task.call is None:
            yield from self._of_service()
            return
        with suppress(SymqError):
            for result, words in _neighbors(self.task.call):
                value = read_task(result, None, None, None).value
                fits = getattr(value, "shape", ()) == getattr(self.answer, "shape", ())
                if fits and self.gives(partial(self.row, value)):
                    yield Sentence(f"This is {words}.")

    def _of_service(self) -> Iterator[Sentence]:
        """Without the model, the neighbors are known by what sets them apart: one service."""
        names = {canonical(x.name): x for x in self.symbols}
        mean = names.get("E[S]") or (1 / names["mu"] if "mu" in names else None)
        if mean is None or not isinstance(self.expected, Expr) or self.expected.is_Matrix:
            return
        parts = [(mean, "waiting_time", "sojourn_time")]
        parts += (
            [(names["lambda"] * mean, "queue_size", "system_size")] if "lambda" in names else []
        )
        for part, *methods in parts:
            for side, method in zip((1, -1), methods, strict=True):
                other = self.expected + side * part
                if self.gives(lambda point, other=other: self.row(other, point)):  # type: ignore[misc]
                    yield Sentence(f"This looks like {_NEIGHBORS[method][1]}.")


def agree(answer: Basic, task: Task) -> bool:
    pairs = zip(entries(answer), entries(task.value), strict=True)
    return all(Trial(a, b, task, MOST_STEPS // 10).judged() for a, b in pairs)


def _neighbors(call: Origin) -> Iterator[tuple[Any, str]]:
    """The results of the same calls with one of them mistaken, and what those are."""
    owner, method, args, kwargs = call
    if method in _NEIGHBORS and hasattr(owner, _NEIGHBORS[method][0][0]):
        (first, *rest), words = _NEIGHBORS[method]
        result = repeated(owner, first, args, kwargs)
        for name in rest:
            result = getattr(result, name)()
        yield result, words
    if (origin := getattr(owner, "_origin", None)) is not None:
        yield from ((repeated(x, method, args, kwargs), words) for x, words in _neighbors(origin))

"""Whether two formulas, or two conditions, agree for all admissible parameters."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice

from flint import ctx, fmpq
from sympy import Basic, Eq, Expr, Gt, Lambda, Lt, Rational, S

from symq.algebra import balls
from symq.algebra.ball_series import Diverges
from symq.algebra.balls import Undefined, Unknown, Value
from symq.algebra.evaluator import Evaluator, NoBranch, Point
from symq.errors import SymqError
from symq.exercises import proofs
from symq.exercises.feedback import Counterexample, Feedback, correct, incorrect, undecided
from symq.exercises.points import Border, Domain, borders
from symq.exercises.task import Task, is_condition
from symq.notation.display import Sentence

MOST_STEPS = 500_000
_MOST_BORDERS = 40
_ENOUGH_POINTS = 5
_FARTHEST = 2000


class Trial:
    """One comparison. Points come first: they are quick, and their work has a bound."""

    def __init__(self, answer: Basic, expected: Basic, task: Task, steps: int = MOST_STEPS) -> None:
        self.answer, self.expected, self.task = answer, expected, task.counting(answer)
        self.value = Evaluator(task.definitions, steps)
        self.domain = Domain([answer, expected], self.task.facts, self.value)
        self.edges: list[Border] = []
        numbers = (x for f in (answer, expected) for x in f.atoms(Rational))
        longest = max((max(abs(x.p), x.q).bit_length() for x in numbers), default=0)
        self.bits = 200 + min(2 * longest, 4000)

    def judged(self, subject: Sentence | None = None) -> Feedback:
        if self.answer == self.expected and not self.task.checks_support:
            return correct(proved=True)
        self.edges = edges = borders([self.answer, self.expected])
        tally: Counter[str] = Counter()
        tried, gaps = [], []
        with ctx.workprec(self.bits):
            for point in self.domain.points(edges[:_MOST_BORDERS]):
                tally[outcome := self._at(point)] += 1
                if outcome == "differ":
                    return incorrect(self.counterexample(self._smaller(point)), subject)
                tried += [point] * (outcome != "unknown")
                # Off the support, the right formula is no yardstick.
                if (
                    self.task.checks_support
                    and outcome == "agree"
                    and (found := self._off_support(point))
                ):
                    return incorrect(found, subject)
                gaps += [point] * (outcome == "isolated")
            missed = [x for edge in edges for x in self._missed(edge, tried)]
        hints = []
        if gaps:
            place = Counterexample(self.shown(gaps[0]), S.NaN, S.NaN).place()
            words = (
                "The formula is undefined at an isolated case, such as {}. Give that separately."
            )
            hints.append(Sentence(words, place))
        if tally["diverges"]:
            if self.task.is_bounded or not tally["agree"]:
                return undecided(Sentence("The series seems to diverge at admissible parameters."))
            hints.append(Sentence("This holds where the series converges."))
        if proofs.equivalent(self.answer, self.expected, self.task):
            return correct(*hints, proved=True)
        if missed:
            return undecided(Sentence("No value was found at which to try {}.", missed[0]))
        enough = min(_ENOUGH_POINTS, tally["agree"] + tally["unknown"])
        if tally["agree"] < max(enough, tally["unknown"] / 2, 1) or self.value.steps < 0:
            return undecided(Sentence("The answer could not be evaluated at enough points."))
        return correct(*hints, proved=False)

    def _smaller(self, point: Point) -> Point:
        """A point in small numbers that shows a difference too, if there is one."""
        if all(x.height_bits() <= 4 for x in point.values() if balls.is_exact(x)):
            return point
        self.value.steps = min(self.value.steps, MOST_STEPS // 10)
        return next((x for x in self.domain.small_points() if self._at(x) == "differ"), point)

    def _at(self, point: Point) -> str:
        for bits in (self.bits, 4 * self.bits):
            with ctx.workprec(bits), suppress(Unknown):
                before = self.value.steps
                outcome = self._compared(point)
                return "outside" if outcome == "differ" and self._is_excused(point) else outcome
            if before - self.value.steps > 5000:
                break  # it was the work that ran out, not the precision
        return "unknown"

    def _compared(self, point: Point) -> str:
        try:
            right = self.value(self.expected, point)
            if not isinstance(right, bool | float) and not self.expected.has(S.ImaginaryUnit):
                balls.real(right)
        except (Undefined, Diverges):
            return "outside"
        try:
            given = self.value(self.answer, point)
        except Diverges:
            return "agree" if isinstance(right, float) else "diverges"
        except Undefined as fault:
            return "isolated" if self._is_isolated(point, fault) else "differ"
        return "agree" if self._agree(given, right, point) else "differ"

    def _is_excused(self, point: Point) -> bool:
        """Whether a difference at this point is none for a law."""
        if self.task.call is None or self.task.call.method in ("pgf", "lst"):
            return False
        if self._is_single(point):
            return True
        true = self._true(point)
        return true is not None and not balls.same(true, self.value(self.expected, point))

    def _is_single(self, point: Point) -> bool:
        """A density may have any value at a single point, such as the end of a range."""
        arguments = self.task.arguments
        ties = [*arguments, *(x.gap for x in self.edges if x.gap.has(*arguments))]
        is_density = self.task.call is not None and self.task.call.method == "pdf"
        return is_density and any(self.domain.side(x, point) == 0 for x in ties)

    def _true(self, point: Point) -> Value:
        """A law's formula holds only on its support. For a number, the law itself knows better."""
        call, values = self.task.call, [self.value(x, point) for x in self.task.arguments]
        if call and values and all(balls.is_exact(x) and abs(x) <= _FARTHEST for x in values):
            numbers = tuple(balls.as_sympy(x, 5000) for x in values)
            with suppress(SymqError, Undefined):
                law = getattr(call.owner, call.method)
                return self.value(law(numbers if len(values) > 1 else numbers[0]), point)
        return None

    def _off_support(self, point: Point) -> Counterexample | None:
        with suppress(Unknown, Undefined):
            given, true = self.value(self.answer, point), self._true(point)
            if true is not None and not balls.same(given, true) and not self._is_single(point):
                return Counterexample(self.shown(point), *map(balls.as_sympy, (given, true)))
        return None

    def _agree(self, given: Value, right: Value, point: Point) -> bool:
        if isinstance(right, bool):
            return bool(given == right)
        tolerance = self.task.tolerance
        if tolerance and not isinstance(given, float) and not isinstance(right, float):
            size = balls.FUNCTIONS["Abs"]
            scale = fmpq(1) if balls.same(right, fmpq(0)) else size(right)
            return balls.order(size(given - right), scale * fmpq(tolerance.p, tolerance.q)) <= 0
        if not balls.same(given, right):
            return False
        if balls.is_exact(given) or isinstance(given, float):
            return True
        # Where the common terms cancel as formulas, even a tiny remainder shows.
        with suppress(Undefined, Unknown):
            return bool(balls.ball(self.value(self._gap, point)).contains(0))
        return True

    @cached_property
    def _gap(self) -> Expr:
        gap = self.answer - self.expected
        return gap if len(gap.args) < len(self.answer.args) + 2 or not gap.is_Add else S.Zero

    def _is_isolated(self, point: Point, fault: Undefined) -> bool:
        """Whether the answer has a value right beside a point at which it has none."""
        for x in self.domain.symbols:
            whole = self.task.facts.is_integer(x)
            if whole and isinstance(fault, NoBranch):
                continue
            step = fmpq(1) if whole else fmpq(1, 10**30)
            beside = [point | {x: point[x] + side * step} for side in (1, -1)]
            beside = [near for near in beside if self.domain.admits(near)]
            with suppress(Undefined):
                if [self.value(self.answer, near) for near in beside]:
                    return True
        return False

    def _missed(self, edge: Border, tried: list[Point]) -> Iterator[Basic]:
        """The branches at this border that were not tried, and cannot be ruled out."""
        seen = {self.domain.side(edge.gap, point) for point in tried}
        for side in (side for side in edge.needed if side not in seen):
            branch = {-1: Lt, 0: Eq, 1: Gt}[side](edge.gap, 0, evaluate=False)
            if not proofs.impossible(branch, self.task):
                yield branch

    def shown(self, point: Point) -> dict[Basic, Basic]:
        """A point as SymPy, with the defined names that the formulas use."""
        found = {
            x: v if isinstance(v, Lambda) else balls.as_sympy(v, 5000) for x, v in point.items()
        }
        for x in (x for x in self.task.definitions if self.answer.has(x) or self.expected.has(x)):
            with suppress(Undefined, Unknown):
                found[x] = balls.as_sympy(self.value(x, point))
        return found

    def counterexample(self, point: Point) -> Counterexample:
        self.value.steps += MOST_STEPS // 4
        with ctx.workprec(4 * self.bits):
            right = self._again(self.expected, point)
            try:
                given = self._again(self.answer, point)
            except Undefined:
                given = None
            if is_condition(self.expected):
                return Counterexample(
                    self.shown(point), S.NaN if given is None else S(given), S(right)
                )
            for digits in (6, 20, 60):
                pair = [S.NaN if x is None else balls.as_sympy(x, digits) for x in (given, right)]
                if str(pair[0].evalf(digits)) != str(pair[1].evalf(digits)):
                    break
            return Counterexample(self.shown(point), *pair)

    def _again(self, formula: Basic, point: Point) -> Value:
        try:
            return self.value(formula, point)
        except Unknown:  # more precision is more work
            with ctx.workprec(self.bits):
                return self.value(formula, point)

    def samples(self) -> list[Point]:
        """A few points at which two lists of formulas have finite values, for testing slips."""
        found = []
        for point in islice(self.domain.points(), 14):
            with suppress(Undefined, Unknown):
                values = [self.value(x, point) for x in (*self.answer, *self.expected)]
                found += [point] * (not any(isinstance(x, float) for x in values))
        return found

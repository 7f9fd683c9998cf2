"""A law of levels and phases whose blocks of levels fall off by a matrix R, in digits."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import NoReturn

from flint import arb, arb_mat, ctx
from sympy import Eq, Expr, Float, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.quadratic_matrices import BITS, ball, digits_of, identity, inverse
from symq.derivation.equations import Equation, equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.levels import Count, LevelLaw, Parts, Phase
from symq.distributions.setting import Setting
from symq.distributions.transforms import numeric_order
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence
from symq.notation.quantities import Chance, Mean

Place = tuple[int, Phase]
Shifts = Mapping[Phase, int]


@dataclass(frozen=True)
class MatrixGeometric(Parts):
    """The states of `block`, moved up m times by `stride`, have the law ``first * ratio**m``."""

    head: Mapping[Place, arb]
    block: Sequence[Place]
    stride: int
    first: arb_mat
    ratio: arb_mat

    @property
    def phases(self) -> Sequence[Phase]:  # type: ignore[override]
        return sorted({phase for _, phase in (*self.head, *self.block)})

    @cached_property
    def visits(self) -> arb_mat:
        return inverse(identity(len(self.block)) - self.ratio)

    def _near(self, shifts: Shifts, f: Callable[[int], arb | int]) -> arb:
        return sum((x * f(k + shifts[a]) for (k, a), x in self.head.items() if a in shifts), arb(0))

    def _columns(self, shifts: Shifts) -> Iterator[tuple[int, int]]:
        return ((i, k + shifts[a]) for i, (k, a) in enumerate(self.block) if a in shifts)

    def _far(self, steps: Mapping[int, int], matrix: arb_mat | None = None) -> arb:
        """The sum over columns, each after its number of steps."""
        rows = {m: self.first * self.ratio**m if m else self.first for m in set(steps.values())}
        rows = rows if matrix is None else {m: row * matrix for m, row in rows.items()}
        return sum((rows[m][0, i] for i, m in steps.items()), arb(0))

    def chance(self, shifts: Shifts, k: int) -> arb:
        steps = {i: divmod(k - level, self.stride) for i, level in self._columns(shifts)}
        far = self._far({i: m for i, (m, rest) in steps.items() if m >= 0 and not rest})
        return self._near(shifts, lambda level: int(level == k)) + far

    def beyond(self, shifts: Shifts, k: int) -> arb:
        steps = {i: max(0, (k - level) // self.stride + 1) for i, level in self._columns(shifts)}
        return self._near(shifts, lambda level: int(level > k)) + self._far(steps, self.visits)

    def moment(self, shifts: Shifts, order: int) -> arb:
        """By Newton's series in m, since ``binomial(m, j) R**m`` sums to ``R**j/(I - R)**(j +
        1)``.
        """
        total, row = self._near(shifts, lambda level: level**order), self.first * self.visits
        for j in range(order + 1):
            for i, level in self._columns(shifts):
                values = ((level + m * self.stride) ** order for m in range(j + 1))
                total += row[0, i] * sum(
                    (-1) ** (j - m) * comb(j, m) * x for m, x in enumerate(values)
                )
            row = row * self.ratio * self.visits
        return total

    def pgf(self, shifts: Shifts, z: arb) -> arb:
        row = self.first * inverse(identity(len(self.block)) - self.ratio * z**self.stride)
        far = (row[0, i] * z**level for i, level in self._columns(shifts))
        return sum(far, self._near(shifts, lambda level: z**level))

    def mass(self, phase: Phase) -> Expr:
        with ctx.workprec(BITS):
            return digits_of(self.moment({phase: 0}, 0))

    def count(self, shifts: Shifts, subject: Symbol, setting: Setting, condition: Boolean) -> Count:
        return _InDigits(subject, setting, self, shifts)

    def statement(self, law: LevelLaw) -> list[Equation]:
        places = sorted([*self.head, *self.block])[:6]
        return [x for k, a in places for x in equal(law._name(k, a), law._part(a)._at(S(k)))]


class _InDigits(Count):
    def __init__(
        self, subject: Symbol, setting: Setting, parts: MatrixGeometric, shifts: Shifts
    ) -> None:
        super().__init__(subject, setting)
        self._parts, self._shifts = parts, shifts
        self._whole = (
            S.One if len(shifts) == len(parts.phases) else sum(map(parts.mass, shifts), S.Zero)
        )

    def _transform(self, work: Work) -> NoReturn:
        raise NoClosedFormError("This law is known in digits, so it takes numbers as arguments.")

    def _found(self, work: Work, name: Expr, at: Expr, compute: Callable[[], arb]) -> Float:
        if not at.is_number:
            self._transform(work)
        with ctx.workprec(BITS):
            result = work.known[name] = digits_of(compute())
        work.add(step("From the matrix-geometric form,", equal(name, result)))
        return result

    def _transform_at(self, work: Work, x: Expr) -> Expr:
        if x.is_number and abs(x) > 1:
            raise NoClosedFormError("This generating function is known on the unit disc.")
        return self._found(
            work, self._transform_name(x), x, lambda: self._parts.pgf(self._shifts, ball(x))
        )

    def _pgf(self, work: Work, z: Expr) -> Expr:
        return self._transform_at(work, z)

    def _chance(self, work: Work, k: Expr) -> Expr:
        return self._found(
            work, self._chance_name(k), k, lambda: self._parts.chance(self._shifts, int(k))
        )

    def _beyond(self, work: Work, k: Expr) -> Expr:
        return self._found(
            work, Chance(self._subject > k), k, lambda: self._parts.beyond(self._shifts, int(k))
        )

    def _up_to(self, work: Work, k: Expr) -> Expr:
        def value() -> arb:
            return self._parts.moment(self._shifts, 0) - self._parts.beyond(self._shifts, int(k))

        return self._found(work, Chance(self._subject <= k), k, value)

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        k = numeric_order(order)
        return self._found(
            work, Mean(self._subject**k), order, lambda: self._parts.moment(self._shifts, k)
        )

    def _lines(self) -> Sequence[Sentence]:
        first = (Eq(self._chance_name(S(k)), self._at(S(k)), evaluate=False) for k in range(4))
        return [*(Sentence("{}", x) for x in first), Sentence("and so on, in digits")]

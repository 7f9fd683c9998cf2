"""Laws of a level and a phase that are given by rows of probabilities, exact or in digits."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import comb
from typing import Any, ClassVar

from sympy import Add, Eq, Expr, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.blocks import Block, Cells, total_of
from symq.algebra.facts import Facts
from symq.algebra.solvents import Solution
from symq.derivation.equations import Equation, equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.levels import Count, LevelLaw, Parts, Phase, WithRoots
from symq.distributions.setting import Setting
from symq.distributions.transforms import numeric_order
from symq.errors import NoClosedFormError, TooLargeError
from symq.notation.display import Sentence, Written
from symq.notation.quantities import Chance, Mean

Place = tuple[int, Phase]
Shifts = Mapping[Phase, int]
_HIGHEST_EXACT = 200


class Rows(ABC):
    """For each level, a row of probabilities. A row of one entry makes it the law of a count."""

    mean_formula: Sentence | None = None
    has_floor: ClassVar[bool] = False

    @abstractmethod
    def chance(self, k: int) -> Block: ...

    @abstractmethod
    def moment(self, order: int) -> Block: ...

    @abstractmethod
    def pgf(self, z: Expr) -> Block: ...

    def beyond(self, k: int) -> Block:
        return total_of([self.moment(0), *(-self.chance(j) for j in range(k + 1))])


@dataclass(frozen=True)
class GeometricRows(Rows):
    """The rows `head`, plus ``first * ratio**m * outs[level]`` at ``level + m * stride``."""

    head: Mapping[int, Block]
    first: Block
    ratio: Block
    outs: Mapping[int, Block]
    stride: int = 1
    mean_formula: Sentence | None = None

    @cached_property
    def _gap(self) -> Block:
        return self.ratio.complement()

    def _after(self, m: int) -> Block:
        if m > 16:
            return self.first * self.ratio**m
        return reduce(lambda row, _: row * self.ratio, range(m), self.first)

    def _total(self, terms: Iterable[Block]) -> Block:
        width = next(iter((self.outs or self.head).values())).shape[1]
        return total_of(list(terms) or [Block.filled(1, width)])

    def chance(self, k: int) -> Block:
        steps = ((divmod(k - level, self.stride), out) for level, out in self.outs.items())
        far = (self._after(m) * out for (m, rest), out in steps if m >= 0 and not rest)
        return self._total([*far, self.head[k]] if k in self.head else far)

    def beyond(self, k: int) -> Block:
        far = (
            self._after(max(0, (k - level) // self.stride + 1)) / self._gap * out
            for level, out in self.outs.items()
        )
        return self._total([*far, *(row for level, row in self.head.items() if level > k)])

    def moment(self, order: int) -> Block:
        """By Newton's series: ``binomial(m, j) R**m`` sums to ``R**j/(I - R)**(j + 1)``."""
        terms, row = [x * level**order for level, x in self.head.items()], self.first / self._gap
        for j in range(order + 1):
            row = row * self.ratio / self._gap if j else row
            for level, out in self.outs.items():
                values = ((level + m * self.stride) ** order for m in range(j + 1))
                terms.append(
                    row * out * sum((-1) ** (j - m) * comb(j, m) * x for m, x in enumerate(values))
                )
        return self._total(terms)

    def pgf(self, z: Expr) -> Block:
        row = self.first / (self.ratio * z**self.stride).complement()
        far = (row * out * z**level for level, out in self.outs.items())
        return self._total([*far, *(x * z**level for level, x in self.head.items())])


@dataclass(frozen=True)
class Excess(Rows):
    """By how much a count exceeds `level`."""

    rows: Rows
    level: int

    def _below(self, f: Callable[[int], Any]) -> Block:
        return total_of(self.rows.chance(k) * f(k - self.level) for k in range(self.level + 1))

    def chance(self, k: int) -> Block:
        return self.rows.chance(k + self.level) if k else self._below(lambda _: 1)

    def beyond(self, k: int) -> Block:
        return self.rows.beyond(k + self.level)

    def moment(self, order: int) -> Block:
        terms = (
            self.rows.moment(j) * (comb(order, j) * (-self.level) ** (order - j))
            for j in range(order + 1)
        )
        return total_of([*terms, self._below(lambda k: 0**order - k**order)])

    def pgf(self, z: Expr) -> Block:
        if z == 0:
            return self.chance(0)
        return self.rows.pgf(z).scaled(z**-self.level) + self._below(lambda k: 1 - z**k)


class MatrixCount(Count):
    """A count whose probabilities follow from the `solution` of a matrix equation."""

    def __init__(self, subject: Symbol, setting: Setting, rows: Rows, solution: Solution) -> None:
        super().__init__(subject, setting)
        self._rows, self._solution = rows, solution

    def _short(self, value: Block) -> Expr:
        return self._solution.short(value.scalar, self._setting.facts)

    def _found(self, work: Work, name: Expr, value: Block, formula: Sentence | None = None) -> Expr:
        result = work.known[name] = self._short(value)
        words = (
            Sentence("Summing over the levels gives {}, so", formula)
            if formula
            else "From these matrices,"
        )
        work.add_once(name, step(words, equal(name, result)))
        return result

    def _transform(self, work: Work) -> Expr:
        if self._solution.form == "numeric":
            raise NoClosedFormError(
                "This law is known in digits, so it takes numbers as arguments."
            )
        return self._found(work, self._transform_name(self._x), self._pgf_block)

    @cached_property
    def _pgf_block(self) -> Block:
        return self._rows.pgf(self._x)

    def _transform_at(self, work: Work, x: Expr) -> Expr:
        if not x.is_number or x == 1:
            return super()._transform_at(work, x)
        if abs(x) > 1:
            raise NoClosedFormError("This generating function is known on the unit disc.")
        return self._found(work, self._transform_name(x), self._rows.pgf(x))

    def _chance(self, work: Work, k: Expr) -> Expr:
        if not k.is_Integer:
            return self._coefficient(work, self._chance_name(k), k, lambda pgf: pgf)
        return self._found(
            work, self._chance_name(k), self._above_floor(self._rows.chance(self._level(k)))
        )

    def _above_floor(self, chance: Block) -> Block:
        """Some rows are exact only to a number of places."""
        rows = self._rows.rows if isinstance(self._rows, Excess) else self._rows
        if rows.has_floor and chance.bits and chance.magnitude() < 30 - chance.bits:
            raise TooLargeError(
                f"This probability is below 1e-{int(0.3 * (chance.bits - 30))}, past the working "
                f"precision. Ask for more digits=."
            )
        if rows.has_floor and chance.bits:
            digits = min(self._solution.digits, int(0.3 * (chance.magnitude() + chance.bits - 20)))
            return Block([[chance.scalar.evalf(digits)]])
        return chance

    def _level(self, k: Expr) -> int:
        if k > _HIGHEST_EXACT and self._solution.values:
            raise TooLargeError(
                f"Exact probabilities with roots are derived up to the level {_HIGHEST_EXACT}. "
                f"Ask for digits."
            )
        return int(k)

    def _beyond(self, work: Work, k: Expr) -> Expr:
        if not k.is_Integer:
            return super()._beyond(work, k)
        return self._found(
            work, Chance(self._subject > k), self._above_floor(self._rows.beyond(self._level(k)))
        )

    def _up_to(self, work: Work, k: Expr) -> Expr:
        if not k.is_Integer:
            return super()._up_to(work, k)
        return self._found(
            work,
            Chance(self._subject <= k),
            self._rows.moment(0) - self._rows.beyond(self._level(k)),
        )

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        k = numeric_order(order)
        return self._found(
            work,
            Mean(self._subject**k),
            self._rows.moment(k),
            self._rows.mean_formula if k == 1 else None,
        )

    def _lines(self) -> Sequence[Sentence]:
        first = (
            Eq(self._chance_name(S(k)), self._at(S(k)), evaluate=False)
            for k in range(3 if self._solution.values else 4)
        )
        rest = "and so on, in digits" if self._solution.form == "numeric" else "and so on"
        return [*(Sentence("{}", x) for x in first), Sentence(rest)]


def with_solution(
    law: Distribution, solution: Solution, setting: Setting, condition: Boolean
) -> Distribution:
    """A law in terms of the names in a solution, with their values put into its results."""
    if not solution.values:
        return law._with_condition(condition)
    return WithRoots(
        law,
        solution.values,
        replace(setting, variables=law._setting.variables),
        condition,
        solution.roots,
    )


def inner_setting(setting: Setting, solution: Solution, condition: Boolean) -> Setting:
    return replace(
        setting.including(*solution.values), facts=solution.facts(setting.facts.given(condition))
    )


@dataclass(frozen=True)
class MatrixGeometric(Parts):
    """The states `head` have the law `near`.

    Those of `block`, moved up m times by `stride`, have the law ``first * ratio**m``.
    """

    head: Sequence[Place]
    near: Block | None
    block: Sequence[Place]
    stride: int
    first: Block
    ratio: Block
    solution: Solution
    facts: Facts
    mean_formula: Sentence | None = None

    @cached_property
    def phases(self) -> Sequence[Phase]:  # type: ignore[override]
        return sorted({phase for _, phase in (*self.head, *self.block)})

    def _rows(self, shifts: Shifts) -> GeometricRows:
        def columns(places: Sequence[Place]) -> dict[int, Block]:
            levels = [k + shifts[a] if a in shifts else None for k, a in places]
            return {
                k: Block([[int(x == k)] for x in levels])
                for k in dict.fromkeys(levels)
                if k is not None
            }

        head = {k: self.near * x for k, x in columns(self.head).items()} if self.near else {}
        plain = len(shifts) == len(self.phases) and not any(shifts.values())
        return GeometricRows(
            head,
            self.first,
            self.ratio,
            columns(self.block),
            self.stride,
            self.mean_formula if plain else None,
        )

    @cached_property
    def _far(self) -> Cells:
        return (self.first / self.ratio.complement()).cells

    def mass(self, phase: Phase) -> Expr:
        values = [*(self.near.cells[0] if self.near else ()), *self._far[0]]
        own = (x for x, (_, a) in zip(values, [*self.head, *self.block], strict=True) if a == phase)
        return self.solution.short(Add(*own), self.facts)

    def count(self, shifts: Shifts, subject: Symbol, setting: Setting, condition: Boolean) -> Count:
        law = MatrixCount(subject, setting, self._rows(shifts), self.solution)
        law._whole = S.One if len(shifts) == len(self.phases) else Add(*map(self.mass, shifts))
        law._condition = condition
        return law

    def statement(self, law: LevelLaw) -> list[Equation]:
        places = sorted([*self.head, *self.block])[:6]
        return [x for k, a in places for x in equal(law._name(k, a), law._part(a)._at(S(k)))]

    def remarks(self) -> list[Sentence]:
        line = Sentence("and so on, with the rate matrix {}", Written("R"))
        if len(self.block) > 4:
            return [line]
        return [line + Sentence(" = {}", self.solution.shown(self.ratio, self.facts, named=True))]

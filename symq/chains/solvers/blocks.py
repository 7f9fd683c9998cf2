"""The matrix-geometric method, for a chain that is given by its blocks of rates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from sympy import Expr, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.blocks import Block, bits_for, invariant_row, normalized_row
from symq.algebra.conditions import all_of, positive_when
from symq.algebra.facts import Facts
from symq.algebra.iterations import logarithmic_reduction
from symq.algebra.ring import cancelled
from symq.algebra.solvents import Solution, exact_or_digits, solvent
from symq.algebra.tidy import neat, size
from symq.chains.structure import closed_classes
from symq.derivation.equations import equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.setting import Setting
from symq.distributions.wrappers import defined
from symq.errors import NotUniqueError, UnstableError
from symq.notation.display import Sentence, Written, joined, text

_LARGEST_RANK_ONE = 30


def long_run_rows(generator: Block) -> list[Block]:
    """The stationary law of each closed class."""
    size, rows = generator.shape[0], generator.pattern()
    found = []
    for members in closed_classes(rows, generator.T.pattern()):
        row = invariant_row(generator.part(members, members))
        found.append(row * Block.identity(size).part(members))
    return found


def solved_boundary(rates: Block, ratio: Block, down: Block, resets: Block | None = None) -> Block:
    """The law of the states up to the first block that repeats, which are the last in `rates`.

    The levels above return to that block at the rates ``ratio * down``. Each of them, and that
    block too, may also fall to fixed states at the rates `resets`.
    """
    count, size = rates.shape[0], ratio.shape[0]
    last, gap = Block.identity(count).part(range(count - size, count)), ratio.complement()
    rates += last.T * (ratio * down * last + (gap.solve(resets) if resets else last * 0))
    totals = Block.filled(count, 1, 1) + last.T * gap.solve(ratio.sums())
    try:
        return normalized_row(rates, totals)
    except ZeroDivisionError:
        raise NotUniqueError(_SEVERAL) from None


_SEVERAL = "The stationary law is not unique: the phases fall into several closed classes."


@dataclass(frozen=True)
class Repeating:
    """The rates up, within a level and down. In discrete time, `local` is less the identity."""

    up: Block
    local: Block
    down: Block
    setting: Setting
    digits: int | None = None
    discrete: bool = False

    @cached_property
    def flows(self) -> list[tuple[Expr, Expr]]:
        """The mean rates up and down, in each closed class of the phases."""
        phases = self.up + self.local + self.down
        if phases.has_formulas and not phases.free_symbols:
            phases = phases.in_digits(bits_for(15))
        return [
            tuple(neat((row * x.sums()).scalar, self.setting.facts) for x in (self.up, self.down))
            for row in long_run_rows(phases)
        ]

    @cached_property
    def condition(self) -> Boolean:
        facts = self.setting.facts
        found = all_of(
            (
                S(bool(down - up > 1e-30 * down))
                if up.is_Float
                else positive_when(down - up, facts)
                for up, down in self.flows
            ),
            facts,
        )
        if found is S.false:
            up, down = next(
                (x for x in self.flows if not facts.is_positive(x[1] - x[0])), self.flows[0]
            )
            opening = (
                "There is no stationary law:"
                if len(self.flows) == 1
                else "One closed class of the phases is unstable, "
                "and must be left out if it is never entered:"
            )
            raise UnstableError(
                f"{opening} on average the level rises at the rate "
                f"{text(briefly(up))}, and falls at only {text(briefly(down))}.",
                S.false,
            )
        return found

    def _exact_passage(self) -> Solution:
        size = self.down.shape[0]
        sums, entered = self.down.sums(), self.down.T.sums().T
        if size <= _LARGEST_RANK_ONE and not entered.is_zero():
            row = entered / entered.sums()
            if all(cancelled(x) == 0 for line in (sums * row - self.down).cells for x in line):
                return Solution(
                    Block.filled(size, 1, 1) * row,
                    "A step down leads into the same law of the phase from every phase, so that "
                    "is each of its rows",
                )
        facts = self.setting.facts.given(self.condition)
        return solvent(
            [self.down, self.local, self.up],
            facts,
            self.setting.unused("xi", "eta").name,
            with_one=True,
        )

    def passage_in_digits(self, bits: int) -> Solution:
        blocks = (x.in_digits(bits) for x in (self.up, self.local, self.down))
        return Solution(
            logarithmic_reduction(*blocks),
            "Logarithmic reduction gives it in digits, with its residual checked",
        )

    @cached_property
    def passage(self) -> Solution:
        """G: the phase in which the level below is first reached."""
        _ = self.condition
        return exact_or_digits(
            (self.up, self.local, self.down),
            self.digits,
            self._exact_passage,
            self.passage_in_digits,
        )

    def returns(self, passage: Block) -> Block:
        """U: the moves within a level, of the chain that is watched while it is not above it."""
        return self.local + self.up * passage

    def ratio_from(self, passage: Block) -> Block:
        return self.up / -self.returns(passage)

    @cached_property
    def ratio(self) -> Block:
        """R: the time in the next level, per unit of time in this one, before a return."""
        return self.ratio_from(self.passage.matrix)

    # The working.

    def drift_steps(self, work: Work) -> Iterator[Step]:
        kind = "probabilities" if self.discrete else "rates"
        words = Sentence(
            f"Let {{}}, {{}} and {{}} hold the {kind} up, within a level and down",
            *map(Written, ("A_0", "A_1", "A_2")),
        )
        local = self.local + Block.identity(self.up.shape[0]) if self.discrete else self.local
        blocks = {"A_0": self.up, "A_1": local, "A_2": self.down}
        yield matrix_step(work, words, blocks, Solution(local, ""), self.setting.facts)
        for up, down in self.flows:
            words = Sentence(
                "Averaged over the phases, the level rises by {} and falls by {}",
                briefly(up),
                briefly(down),
            )
            yield step(
                words
                + (
                    Sentence(", so the chain is stable.")
                    if self.condition is S.true
                    else Sentence(". The chain is stable for {}.", self.condition)
                ),
                theorem="the drift condition",
            )

    def passage_steps(self, work: Work) -> Iterator[Step]:
        yield from self.drift_steps(work)
        equation = Written(f"A_2 + A_1 G + A_0 G^2 = {'G' if self.discrete else '0'}")
        words = Sentence(
            "The phase in which the level below is first reached has the law {}, the least "
            "solution of {}. ",
            Written("G"),
            equation,
        )
        yield from solution_steps(work, words, "G", self.passage, self.setting.facts)

    def ratio_steps(self, work: Work) -> Iterator[Step]:
        yield from self.passage_steps(work)
        formula = Written("R = A_0 (I - U)^{-1}" if self.discrete else "R = A_0 (-U)^{-1}")
        words = Sentence(
            "With {} for the returns to a level, the rate matrix is {}",
            Written("U = A_1 + A_0 G"),
            formula,
        )
        yield matrix_step(work, words, {"R": self.ratio}, self.passage, self.setting.facts)


SHOWN_ORDER, _READABLE = 4, 260


def briefly(number: Expr) -> Expr:
    return (
        number.evalf(6) if number.is_Float or (number.is_Rational and number.q > 10**6) else number
    )


def matrix_step(
    work: Work,
    words: Sentence,
    blocks: Mapping[str, Block],
    solution: Solution,
    facts: Facts,
    theorem: str | None = None,
) -> Step:
    """A sentence, and the matrices that it names if they are small enough to read."""
    shown = {}
    for name, block in blocks.items():
        if (
            max(block.shape) <= SHOWN_ORDER
            and size(matrix := solution.shown(block, facts, named=True)) <= _READABLE
        ):
            matrix = matrix.applyfunc(briefly)
            shown[Symbol(name, commutative=False)] = matrix[0] if matrix.shape == (1, 1) else matrix
    work.known |= shown
    return step(
        words + Sentence(":" if shown else "."),
        (x for pair in shown.items() for x in equal(*pair)),
        verbatim=True,
        theorem=theorem,
    )


def solution_steps(
    work: Work, words: Sentence, name: str, solution: Solution, facts: Facts
) -> Iterator[Step]:
    words += Sentence(solution.how)
    if solution.values:
        words += Sentence(
            ". Here {}",
            joined((defined(x, value) for x, value in solution.values.items()), " and "),
        )
    yield matrix_step(work, words, {name: solution.matrix}, solution, facts)


def declared(work: Work, solution: Solution, setting: Setting, condition: Boolean) -> None:
    """Let the steps be checked with the roots put in."""
    work.assume(setting.facts)
    work.require(condition)
    work.known |= solution.values
    work.defined |= solution.values


@dataclass(frozen=True)
class LevelBlocks:
    """A boundary with its rates `inside` it, from it to the first level and back; then levels."""

    inside: Block
    entering: Block
    returning: Block
    levels: Repeating

    @cached_property
    def law(self) -> tuple[Block, Block]:
        """That of the boundary, and of the first level."""
        levels, count = self.levels, self.inside.shape[0]
        rates = Block.joined([[self.inside, self.entering], [self.returning, levels.local]])
        if levels.passage.matrix.bits:
            self._demand_one_class()
        law = solved_boundary(rates, levels.ratio, levels.down)
        return law.part(None, range(count)), law.part(None, range(count, law.shape[1]))

    def _demand_one_class(self) -> None:
        """In digits, a singular system would go unnoticed."""
        levels = self.levels
        near = levels.returns(levels.passage.matrix)
        rates = Block.joined([[self.inside, self.entering], [self.returning, near]])
        if len(closed_classes(rates.pattern(), rates.T.pattern())) > 1:
            raise NotUniqueError(_SEVERAL)

    def steps(self, work: Work, first: int = 1) -> Iterator[Step]:
        levels = self.levels
        yield from levels.ratio_steps(work)
        geometric = Written(rf"\pi_n = \pi_{{{first}}} R^{{n-{first}}}")
        words = Sentence(
            f"From level {first} on, the rows of the law are {{}}. The balance equations up to "
            f"there, with a total of 1, give the first rows",
            geometric,
        )
        rows = {"pi_0": self.law[0]} if first == 1 else {}
        yield matrix_step(
            work,
            words,
            rows | {f"pi_{first}": self.law[1]},
            levels.passage,
            levels.setting.facts,
            "Neuts's theorem",
        )


MEAN_LEVEL = Sentence("{}", Written(r"\pi_1 (I - R)^{-2} e"))

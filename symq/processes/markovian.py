"""Markovian arrival processes, with single arrivals or batches, in both kinds of time."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from sympy import Add, And, Dummy, Eq, Expr, ImmutableMatrix, S, Symbol

from symq.algebra.blocks import Block, at_matrix, total_of
from symq.algebra.cases import decided
from symq.algebra.facts import Facts
from symq.algebra.inversion import Rational
from symq.algebra.matrix_series import Series
from symq.algebra.products import index_symbol
from symq.algebra.tidy import neat, tidy
from symq.chains.block_reading import BlockReader
from symq.chains.chain import CTMC, DTMC, Chain
from symq.chains.events import Transitions
from symq.chains.rules import Rule
from symq.derivation.step import step
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution
from symq.distributions.parameters import Parameters
from symq.distributions.phase_forms import PhaseForm, listed_chances, phases_of
from symq.distributions.phases import phase_law
from symq.distributions.sums import as_time
from symq.errors import ModelError
from symq.notation.display import Sentence, Written
from symq.processes.base import Superposition, concluded, reading
from symq.processes.compound import CompoundPoisson
from symq.processes.markov_counts import MarkovCounting, start_row
from symq.processes.poisson import PoissonProcess
from symq.processes.renewal import RenewalProcess


class BMAP(MarkovCounting):
    """``matrices[k]`` holds the moves of the phase that bring k arrivals.

    With `discrete` they are the probabilities of one slot. The phase at time 0 is stationary,
    unless `start` is a phase or a row of probabilities.

    >>> BMAP([[["-lam - mu"]], [["lam"]], [["mu"]]]).rate()
    lambda + 2*mu
    """

    def __init__(
        self, matrices: Any, *, discrete: bool = False, start: Any = None, assuming: Any = None
    ) -> None:
        owner = "MAP" if isinstance(self, MAP) else "BMAP"
        if isinstance(matrices, str) or not hasattr(matrices, "__len__") or len(matrices) < 2:
            raise ModelError("BMAP takes the list [D0, D1, ...] of at least two matrices.")
        reader = BlockReader(
            owner, {f"D{k}": x for k, x in enumerate(matrices)}, assuming, discrete=discrete
        )
        size = len(reader.cells["D0"])
        reader.check_shapes(dict.fromkeys(reader.cells, (size, size)))
        reader.check_signs(diagonals=["D0"])
        reader.check_sums(*reader.cells)
        self._blocks, self._discrete = list(map(Block, reader.cells.values())), discrete
        while len(self._blocks) > 2 and self._blocks[-1].is_zero():
            self._blocks.pop()
        self._first = None if start is None else start_row(reader, start, size)
        self._start(
            reader,
            _rebuilt,
            [x.cells for x in self._blocks],
            discrete=discrete,
            start=self._first and self._first.cells[0],
            assuming=reader.assumed,
        )

    @property
    def matrices(self) -> tuple[ImmutableMatrix, ...]:
        """D0, D1, ..."""
        return tuple(map(self._shown, self._blocks))

    @property
    def D0(self) -> ImmutableMatrix:
        """The moves without an arrival."""
        return self.matrices[0]

    @property
    def D1(self) -> ImmutableMatrix:
        """The moves with one arrival."""
        return self.matrices[1]

    def _generating(self, z: Expr) -> Block:
        return at_matrix(self._blocks, z)

    def _series(self, point: int, length: int) -> Sequence[Block]:
        return Series.around(self._blocks, S(point), length).terms

    @property
    def _waiting(self) -> Block:
        """Its inverse holds the mean times in the phases before an arrival."""
        return self._blocks[0].complement() if self._discrete else -self._blocks[0]

    @cached_property
    def _onward(self) -> Block:
        """From the phase after one arrival to that after the next."""
        try:
            return self._waiting.solve(total_of(self._blocks[1:]))
        except ZeroDivisionError:
            raise ModelError("From some phases no arrival ever comes: D0 is singular.") from None

    @cached_property
    def _after_arrival(self) -> Block:
        row = self._stationary * total_of(self._blocks[1:])
        if row.is_zero():
            raise ModelError("In the long run this process has no arrivals.")
        return row / row.sums()

    @derivable
    def gap(self, work: Work, *, start: Any = None) -> Distribution:
        """The time between two batches in the long run; from a `start`, that to the first."""
        _ = self._onward
        row = self._after_arrival if start is None else self._row(start)
        work.keywords, work.arguments = {"start": None if start is None else row.cells[0]}, ()
        words = (
            "Until an arrival the phase moves by {}, so the time is of phase type. It starts "
            "in the law {}."
        )
        work.add(step(Sentence(words, Written("D_0"), self._shown(row))))
        work.assume(self._setting.facts)
        law = phase_law(PhaseForm(row, self._blocks[0], self._discrete), self._setting)
        return law._recast(law._subject, self._setting)

    @derivable
    def gap_correlation(self, work: Work, lag: Any = 1) -> Expr:
        """The correlation of two gaps that are `lag` apart, in the long run."""
        k, gap = self._number(lag, "The lag", 1), self.gap()
        facts, means = self._with(work, counts=[k]).facts, self._waiting.inverse().sums()
        row = self._after_arrival / self._waiting * self._onward
        if k.is_Integer:
            both = (row * self._onward ** int(k - 1) * means).scalar
        else:
            s = Dummy(positive=True)
            transform = Rational.of(
                (row / (Block.identity(means.shape[0]) * s - self._onward) * means).scalar, s, facts
            )
            assert transform is not None
            both = decided(transform.sequence(k - 1), facts.given(k >= 1))
        words = (
            "With {} for the phases at arrivals and {} for their law, the product of the two "
            "gaps has the mean {}. So"
        )
        name = "(I - D_0)" if self._discrete else "(-D_0)"
        sentence = Sentence(
            words,
            Written("P"),
            Written(r"\alpha"),
            Written(rf"\alpha {name}^{{-1}} P^k {name}^{{-1}} e"),
        )
        return concluded(
            work,
            sentence,
            Symbol("correlation"),
            tidy((both - gap.mean() ** 2) / gap.variance(), facts),
        )

    def phase_chain(self) -> Chain:
        """The chain of the phase."""
        return (DTMC if self._discrete else CTMC)(
            self._shown(self._generating(S.One)), assuming=self._assumed
        )

    def embedded_chain(self) -> DTMC:
        """The chain of the phase just after each batch."""
        return DTMC(self._shown(self._onward), assuming=self._assumed)

    def chain(self) -> Chain:
        """The chain of (count, phase)."""
        n, j = (index_symbol(self._setting.unused(*x).name, S.Zero) for x in ("nml", "jik"))
        rules = [
            Rule({n: n + k, j: b}, x, when=Eq(j, a))
            for k, block in enumerate(self._blocks)
            for a, row in enumerate(block.cells)
            for b, x in enumerate(row)
            if x != 0 and (k or a != b)
        ]
        return (DTMC if self._discrete else CTMC).from_rules(
            {n: (0, S.Infinity), j: (0, self._order - 1)}, rules, assuming=self._assumed
        )

    def thinned(self, p: Any) -> "BMAP":
        """The arrivals that are kept, each with the probability `p`."""
        reader = reading("thinned", self, p)
        share = reader.probability(reader.words.adopted(p, "The probability"))
        kept = Series.around(self._blocks, 1 - share, len(self._blocks)).terms
        return self._like([x * share**k for k, x in enumerate(kept)], reader.facts)

    def _merged_with(self, other: Any, *, first: bool) -> "BMAP | None":
        return _merged(self, other) if first else _merged(other, self)

    def _like(self, blocks: Sequence[Block], facts: Facts, start: Block | None = None) -> "BMAP":
        start = start or self._first
        return _rebuilt(
            [[[neat(x, facts) for x in row] for row in block.cells] for block in blocks],
            discrete=self._discrete,
            start=start and start.cells[0],
            assuming=And(*facts.conditions),
        )

    def _lines(self) -> Sequence[Sentence]:
        kind = (
            "batch " * (len(self._blocks) > 2)
            + "Markovian arrival process"
            + " in slots" * self._discrete
        )
        if self._order > 6 or len(self._blocks) > 5:
            return [Sentence(f"A {kind} with {self._order} phases")]
        return [
            Sentence(f"A {kind} with"),
            *(Sentence("{} = {}", Symbol(f"D_{k}"), x) for k, x in enumerate(self.matrices)),
        ]


class MAP(BMAP):
    """Single arrivals: `D0` holds the moves of the phase without one, and `D1` those with one.

    >>> MAP([[-2, 1], [2, -6]], [[1, 0], [0, 4]]).rate()
    2
    """

    def __init__(
        self, D0: Any, D1: Any, *, discrete: bool = False, start: Any = None, assuming: Any = None
    ) -> None:
        super().__init__([D0, D1], discrete=discrete, start=start, assuming=assuming)

    @staticmethod
    def from_renewal(gap: Any, *, discrete: bool | None = None) -> "MAP":
        """The ordinary renewal process with a phase-type `gap`. A count makes it slotted."""
        law = as_time(gap, "A gap")
        if (found := renewal_map(law, law._is_count() if discrete is None else discrete)) is None:
            raise ModelError("The gaps of a MAP must be of phase type, without an atom at 0.")
        return found

    @staticmethod
    def from_transitions(chain: Chain, moves: Transitions, *, start: Any = None) -> "MAP":
        """The stream of these `moves` of a finite chain. Its phases are the states, in order."""
        if not (isinstance(chain, Chain) and isinstance(moves, Transitions)):
            raise ModelError("from_transitions takes a chain and Transitions(...).")
        table = chain._model.table
        rates, size = moves._rates(table, chain._model), range(len(table))
        counted = ImmutableMatrix([[rates.get((i, j), S.Zero) for j in size] for i in size])
        first = None if start is None else list(chain.distribution_at(0, start=start).vector())  # type: ignore[attr-defined]
        return MAP(
            table.matrix() - counted,
            counted,
            discrete=table.discrete,
            start=first,
            assuming=And(*table.facts.conditions),
        )


class MMPP(MAP):
    """Poisson arrivals at one of the `rates`, chosen by a chain with this `generator`.

    >>> MMPP([["-a", "a"], ["b", "-b"]], ["lam", 0]).rate()
    b*lambda/(a + b)
    """

    def __init__(
        self, generator: Any, rates: Any, *, start: Any = None, assuming: Any = None
    ) -> None:
        cells = generator.generator_matrix() if isinstance(generator, CTMC) else generator
        listed = Parameters("MMPP").listed(rates, "rates")
        reader = BlockReader(
            "MMPP", {"the generator": cells, "the rates": [listed]}, assuming, discrete=False
        )
        size = len(reader.cells["the generator"])
        reader.check_shapes({"the generator": (size, size), "the rates": (1, size)})
        reader.check_signs(diagonals=["the generator"])
        reader.check_sums("the generator")
        arrivals = Block(reader.cells["the rates"]).T.diagonal()
        super().__init__(
            (Block(reader.cells["the generator"]) - arrivals).cells,
            arrivals.cells,
            start=start,
            assuming=And(*reader.facts.conditions),
        )


def _rebuilt(matrices: Sequence[Any], **keywords: Any) -> BMAP:
    return MAP(*matrices, **keywords) if len(matrices) == 2 else BMAP(matrices, **keywords)


def renewal_map(law: Distribution, discrete: bool) -> MAP | None:
    form = phases_of(law, discrete=discrete)
    if form is None or form.atom != 0:
        return None
    return MAP(
        form.moves.cells,
        (form.exits * form.start).cells,
        discrete=discrete,
        start=form.start.cells[0],
        assuming=And(*law._setting.facts.conditions),
    )


def batch_map(rate: Expr, batch: Distribution | None, facts: Facts) -> BMAP | None:
    """Poisson arrivals, perhaps in batches of a bounded size."""
    if (chances := [S.One] if batch is None else listed_chances(batch)) is None:
        return None
    return _rebuilt(
        [-rate * Add(*chances), *(rate * x for x in chances)], assuming=And(*facts.conditions)
    )


def as_map(process: Any) -> BMAP | None:
    """The same process in phases, if it has such a form."""
    if isinstance(process, PoissonProcess) and process._is_homogeneous:
        return batch_map(process.rate(), None, process._setting.facts)
    if isinstance(process, CompoundPoisson) and process._points._is_homogeneous:
        return batch_map(process._points.rate(), process._jump, process._setting.facts)
    if isinstance(process, RenewalProcess) and (
        process._first is process._gap or process._is_stationary
    ):
        found = renewal_map(process._gap, discrete=False)
        return found and (
            MAP(found.D0, found.D1, assuming=found._assumed) if process._is_stationary else found
        )
    if isinstance(process, Superposition):
        return _merged(*process._parts)
    return process if isinstance(process, BMAP) else None


def _merged(first: Any, second: Any) -> BMAP | None:
    """The phase of the merger is the pair of the phases, with the second running fastest."""
    a, b = as_map(first), as_map(second)
    if a is None or b is None:
        return None
    if a._discrete != b._discrete:
        raise ModelError("A process in slots does not merge with one in continuous time.")
    count = len(a._blocks) + len(b._blocks) - 1
    if a._discrete:
        blocks = [
            total_of(
                x.kron(b._blocks[k - i])
                for i, x in enumerate(a._blocks)
                if 0 <= k - i < len(b._blocks)
            )
            for k in range(count)
        ]
    else:
        left, right = (Series(x._blocks, count) for x in (a, b))
        blocks = [left[k].kron_sum(right[k]) for k in range(max(len(a._blocks), len(b._blocks)))]
    start = a._row(None).kron(b._row(None)) if a._first or b._first else None
    return a._like(blocks, reading("The merger", a, b).facts, start)

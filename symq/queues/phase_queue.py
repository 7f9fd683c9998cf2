"""MAP/PH/c and its special cases, also in slots, as a quasi-birth-death chain."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, combinations_with_replacement, pairwise
from math import comb

from sympy import And, Expr, S

from symq.algebra.blocks import Block
from symq.algebra.solvents import Solution
from symq.algebra.tidy import neat
from symq.chains.chain import Chain
from symq.chains.qbd import QBD
from symq.chains.solvers.blocks import MEAN_LEVEL, LevelBlocks, Repeating
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.matrix_geometric import GeometricRows, Rows
from symq.distributions.matrix_times import ExponentialForm
from symq.distributions.phase_forms import PhaseForm
from symq.errors import NoClosedFormError, TooLargeError
from symq.notation.display import Sentence, Written
from symq.queues.matrix_station import MatrixStation, arrival_phases

_MOST_PHASES, _MOST_AT_BOUNDARY, _LARGEST_WAIT = 200, 600, 200
SLOTS = (
    "Arrivals and departures take effect together at the end of a slot, and a "
    "service begins in the next. The state is read after these changes."
)


@dataclass(frozen=True)
class Servers:
    """Identical servers. A state lists the phases of those that are busy, in rising order."""

    service: PhaseForm

    def _states(self, busy: int) -> list[tuple[int, ...]]:
        return list(combinations_with_replacement(range(self.service.order), busy))

    def _matrix(
        self,
        busy: int,
        after: int,
        moves: Callable[[tuple[int, ...]], Iterable[tuple[Iterable[int], Expr]]],
    ) -> Block:
        places = {state: j for j, state in enumerate(self._states(after))}
        rows = [[S.Zero] * len(places) for _ in self._states(busy)]
        for row, state in zip(rows, self._states(busy), strict=True):
            for target, rate in moves(state):
                row[places[tuple(sorted(target))]] += rate
        return Block(rows)

    def moving(self, busy: int) -> Block:
        cells = self.service.moves.cells
        return self._matrix(
            busy,
            busy,
            lambda x: (
                ((*x[:k], j, *x[k + 1 :]), rate)
                for k, i in enumerate(x)
                for j, rate in enumerate(cells[i])
            ),
        )

    def starting(self, busy: int) -> Block:
        return self._matrix(
            busy,
            busy + 1,
            lambda x: (((*x, j), p) for j, p in enumerate(self.service.start.cells[0])),
        )

    def ending(self, busy: int) -> Block:
        exits = self.service.exits.cells
        return self._matrix(
            busy,
            busy - 1,
            lambda x: (((*x[:k], *x[k + 1 :]), exits[i][0]) for k, i in enumerate(x)),
        )


class PhaseQueue(MatrixStation):
    """The phase is that of the arrivals and those of the services, the latter running fastest."""

    moment = "time"

    @cached_property
    def arrivals(self) -> Sequence[Block]:
        process = arrival_phases(self.spec)
        assert process is not None
        return process._blocks

    @cached_property
    def sizes_by_level(self) -> list[int]:
        order, c = self.service_phases.order, int(self.spec.servers)
        sizes = [
            self.arrivals[0].shape[0] * comb(busy + order - 1, busy)
            for busy in range(min(c, _MOST_AT_BOUNDARY) + 1)
        ]
        if sizes[-1] > _MOST_PHASES or sum(sizes[:-1]) >= _MOST_AT_BOUNDARY:
            raise TooLargeError(
                f"The limits are {_MOST_PHASES} phases, and {_MOST_AT_BOUNDARY} states in which a "
                f"server is idle."
            )
        return sizes

    @cached_property
    def blocks(self) -> LevelBlocks:
        (still, arriving), service, c = (
            self.arrivals,
            self.service_phases,
            len(self.sizes_by_level) - 1,
        )
        levels = partial(
            Repeating,
            setting=self.spec.setting,
            digits=self.spec.digits,
            discrete=self.spec.slotted,
        )
        if self.spec.slotted:
            again = service.exits * service.start
            local = still.kron(service.moves) + arriving.kron(again)
            repeating = levels(arriving.kron(service.moves), -local.complement(), still.kron(again))
            return LevelBlocks(
                -still.complement(),
                arriving.kron(service.start),
                still.kron(service.exits),
                repeating,
            )
        servers, one, sizes = Servers(service), Block.identity(still.shape[0]), self.sizes_by_level

        def between(a: int, b: int) -> Block:
            if a == b:
                return still.kron_sum(servers.moving(a))
            if abs(a - b) > 1:
                return Block.filled(sizes[a], sizes[b])
            return arriving.kron(servers.starting(a)) if b > a else one.kron(servers.ending(a))

        up = arriving.kron(Block.identity(sizes[c] // sizes[0]))
        return LevelBlocks(
            Block.joined([[between(a, b) for b in range(c)] for a in range(c)]),
            Block.joined([[between(a, c)] for a in range(c)]),
            Block.joined([[between(c, b) for b in range(c)]]),
            levels(up, between(c, c), one.kron(servers.ending(c) * servers.starting(c - 1))),
        )

    @property
    def solution(self) -> Solution:
        _ = self.stability  # which refuses in terms of the load
        return self.blocks.levels.passage

    def chain(self, at: str) -> Chain:
        """With several servers, level 0 holds all the states in which one is idle."""
        if at != "time":
            return super().chain(at)
        blocks, levels, slotted = self.blocks, self.blocks.levels, self.spec.slotted
        local, inside = (
            x + Block.identity(x.shape[0]) if slotted else x for x in (levels.local, blocks.inside)
        )
        named = {
            "up": levels.up,
            "local": local,
            "down": levels.down,
            "boundary": inside,
            "boundary_up": blocks.entering,
            "boundary_down": blocks.returning,
        }
        cells = {
            name: [[neat(x, self.facts) for x in row] for row in block.cells]
            for name, block in named.items()
        }
        return QBD(
            **cells, discrete=slotted, assuming=And(*self.facts.conditions), digits=self.spec.digits
        )

    @cached_property
    def head(self) -> dict[int, Block]:
        ends = list(accumulate(self.sizes_by_level[:-1], initial=0))
        return {
            n: self.blocks.law[0].part(None, range(a, b)) for n, (a, b) in enumerate(pairwise(ends))
        }

    def rows(self, at: str) -> Rows:
        if at != "time":
            raise NoClosedFormError(
                'For this queue the phases are known at="time". The sizes are known at all moments.'
            )
        c, ratio = len(self.head), self.blocks.levels.ratio
        return GeometricRows(
            self.head, self.blocks.law[1], ratio, {c: Block.identity(ratio.shape[0])}
        )

    def totals(self, at: str) -> Rows:
        c, first, levels = len(self.head), self.blocks.law[1], self.blocks.levels
        if at == "time":
            head, out = (
                {n: row.sums() for n, row in self.head.items()},
                Block.filled(first.shape[1], 1, 1),
            )
            return GeometricRows(
                head, first, levels.ratio, {c: out}, 1, MEAN_LEVEL if c == 1 else None
            )
        arriving = self.arrivals[1].sums() * (1 / self.spec.arrival)
        head = {
            n: row * arriving.kron(Block.filled(row.shape[1] // arriving.shape[0], 1, 1))
            for n, row in self.head.items()
        }
        if self.spec.slotted:
            service = self.service_phases
            outs = {0: arriving.kron(service.exits), 1: arriving.kron(service.moves.sums())}
        else:
            outs = {c: levels.up.sums() * (1 / self.spec.arrival)}
        return GeometricRows(head, first, levels.ratio, outs)

    def steps(self, work: Work, at: str | None) -> Iterator[Step]:
        yield step(
            "The level is the number in the system. The phase is that of the arrivals, together "
            "with that of each service under way."
        )
        if self.spec.slotted:
            yield step(SLOTS)
        yield from (
            self.blocks.levels.ratio_steps(work)
            if at is None
            else self.blocks.steps(work, len(self.head))
        )
        if at not in (None, "time"):
            words = "An arrival finds each state in proportion to its rate of arrivals"
            words += ", less a customer who leaves in the same slot." if self.spec.slotted else "."
            yield step(
                words
                + " Departures leave that law too, since each level is crossed as often up as down."
                * (at == "departure")
            )

    def time_law(self, work: Work, name: str, *, waiting: bool) -> Distribution:
        sizes, c = self.sizes_by_level, len(self.head)
        if self.spec.slotted or sizes[-1] ** 2 // sizes[0] > _LARGEST_WAIT:
            return super().time_law(work, name, waiting=waiting)

        def wait() -> ExponentialForm:
            """An arrival that finds c + k waits for k + 1 services to end. Summed over k, that is
            a matrix F(t) with ``F' = F moving + R F restart``, which is written as a column."""
            servers, ratio = Servers(self.service_phases), self.blocks.levels.ratio
            moving, restart = servers.moving(c), servers.ending(c) * servers.starting(c - 1)
            found = (self.arrivals[1].sums() * (1 / self.spec.arrival)).kron(
                Block.identity(moving.shape[0])
            )
            rates = Block.identity(ratio.shape[0]).kron(moving.T) + ratio.kron(restart.T)
            return ExponentialForm(self.blocks.law[1].kron(restart.sums().T), rates, found.flat())

        self.worked(work, "time")
        work.add(
            step(
                Sentence(
                    "An arrival waits until as many services have ended as it finds waiting, and "
                    "one more. Let {} hold the moves of the busy servers without an end, and {} "
                    "those with one. Summed over the levels, the wait has the density {}, where "
                    "{} starts from the phases that an arrival finds.",
                    Written("T"),
                    Written("B"),
                    Written(rf"\pi_{{{c}}} F(t) B e"),
                    Written("F' = F T + R F B"),
                )
            )
        )
        return self.with_exponential_form(name, wait, waiting=waiting)

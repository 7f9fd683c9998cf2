"""MAP/PH/c/K and its special cases, as a finite chain."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from math import comb
from typing import Any

from sympy import Add, And, Expr, S
from sympy.logic.boolalg import Boolean

from symq.algebra.blocks import Block
from symq.algebra.tidy import tidy
from symq.chains.chain import CTMC, Chain
from symq.derivation.step import MOST_EQUATIONS, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.finite import FiniteLaw
from symq.distributions.states import States
from symq.distributions.weights import Formulas
from symq.errors import ModelError, TooLargeError
from symq.queues.matrix_station import arrival_phases, service_phases
from symq.queues.phase_queue import Servers
from symq.queues.station import Station

_MOST_STATES = 2000


class FinitePhases(Station):
    """A state is the number in the system and a phase, which is numbered as in `PhaseQueue`."""

    @cached_property
    def arrivals(self) -> Sequence[Block]:
        process = arrival_phases(self.spec)
        assert process is not None
        return process._blocks

    def _arrival_rate(self, state: tuple[int, int]) -> Expr:
        level, phase = state
        return self.arrivals[1].sums().cells[phase // self.widths[level]][0]

    @cached_property
    def widths(self) -> list[int]:
        """For each level, the number of phases that the servers have."""
        service, room = service_phases(self.spec), int(self.spec.room)
        assert service is not None
        busy = (int(min(n, self.spec.servers)) for n in range(min(room, _MOST_STATES) + 1))
        widths = [comb(k + service.order - 1, k) for k in busy]
        if sum(widths) * self.arrivals[0].shape[0] > _MOST_STATES:
            raise TooLargeError(
                f"With phases and limited room, the limit is {_MOST_STATES:,} states."
            )
        return widths

    def chain(self, at: str) -> Chain:
        return self._in_time if at == "time" else super().chain(at)

    @cached_property
    def _in_time(self) -> CTMC:
        service, (still, arriving), c = service_phases(self.spec), self.arrivals, self.spec.servers
        assert service is not None
        servers, one, room = Servers(service), Block.identity(still.shape[0]), len(self.widths) - 1
        rates: dict[Any, Expr] = {}
        for n, width in enumerate(self.widths):
            busy = int(min(n, c))
            # A lost arrival still moves the phase of the arrivals.
            moves = {n: (still + arriving if n == room else still).kron_sum(servers.moving(busy))}
            if n < room:
                moves[n + 1] = arriving.kron(
                    servers.starting(n) if n < c else Block.identity(width)
                )
            if n:
                ends = servers.ending(busy)
                moves[n - 1] = one.kron(ends * servers.starting(busy - 1) if n > c else ends)
            for level, block in moves.items():
                cells = ((i, j, x) for i, row in enumerate(block.cells) for j, x in enumerate(row))
                rates |= {
                    ((n, i), (level, j)): x for i, j, x in cells if x != 0 and (n, i) != (level, j)
                }
        states = [
            (n, i) for n, width in enumerate(self.widths) for i in range(width * still.shape[0])
        ]
        return CTMC(rates, states, assuming=And(*self.facts.conditions))

    def size(self, work: Work, job: Hashable, at: str) -> Distribution:
        work.add_once(
            "phases",
            step(
                "A state is the number in the system, and the phase of the arrivals and the "
                "services."
            ),
        )
        joint: Any = work.use(self._in_time.stationary_distribution)
        levels = range(len(self.widths) - (at == "departure"))
        if not levels:
            raise ModelError("No customer is admitted, so nobody departs.")
        rates = {x: S.One if at == "time" else self._arrival_rate(x) for x in joint.states}
        weights = [
            joint.expectation({x: rate for x, rate in rates.items() if x[0] == n}) for n in levels
        ]
        total = Add(*weights)
        chances = Formulas([tidy(x / total, self.facts) for x in weights])
        law = FiniteLaw(self.name("N"), States(tuple(levels), self.spec.setting), chances)
        words = (
            "Adding up the phases"
            if at == "time"
            else "Weighting each state by its rate of "
            + "admitted " * (at == "departure")
            + "arrivals"
        )
        work.known |= {law._name(n): x for n, x in enumerate(chances.entries)}
        work.add(
            lambda: step(
                words + " gives", law._statement(MOST_EQUATIONS + 1)[0], out_of=len(levels)
            )
        )
        return law

    def condition(self, work: Work) -> Boolean:
        return S.true

    def blocking(self, work: Work) -> Expr:
        found = self.sizes(work, "arrival")
        work.add(step("An arrival is lost if it finds no room."))
        return found.pmf(self.spec.room)

    def throughput(self, work: Work, job: Hashable) -> Expr:
        return tidy(self.spec.arrival * (1 - self.blocking(work)), self.facts)

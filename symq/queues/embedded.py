"""The chains of a queue just before its arrivals, and just after its departures."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

from sympy import And, Eq, Expr, Integral, S, Sum, Symbol, binomial, exp, factorial

from symq.algebra.products import index_symbol
from symq.chains.chain import DTMC
from symq.chains.model import Model
from symq.chains.rules import Move, RuleSystem
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution
from symq.distributions.sums import arrivals_during, as_time
from symq.errors import NoClosedFormError
from symq.queues.station import Station


class EmbeddedChain(DTMC):
    """Its stationary law is that which its queue derives."""

    _queue: Any = None
    _at: str

    @derivable
    def stationary_distribution(self, work: Work) -> Distribution:
        """The law of the queue at these moments."""
        if self._queue is None:
            return DTMC.stationary_distribution.recording(self, work)  # type: ignore[attr-defined, no-any-return]
        return work.use(self._queue.system_size, at=self._at)  # type: ignore[no-any-return]

    def subs(self, mapping: Mapping[Any, Any]) -> Self:
        """The chain of the queue at other parameters."""
        return (
            super().subs(mapping)
            if self._queue is None
            else self._queue.subs(mapping).chain(self._at)
        )


def _indices(station: Station) -> tuple[Symbol, Symbol]:
    n, k = (index_symbol(station.name(*x).name, S.Zero) for x in (("n", "i"), ("k", "j", "l")))
    return n, k


def _chain(station: Station, at: str, n: Symbol, high: Expr, moves: list[Move]) -> DTMC:
    system = RuleSystem(((n, S.Zero, high),), S.true, tuple(moves), complete=True)
    setting = replace(station.spec.setting, variables=(n,))
    chain = EmbeddedChain._of(Model(system, setting, station.spec.assumed, discrete=True))
    chain._queue, chain._at = station.queue, at
    return chain


def at_departures(station: Station) -> DTMC:
    spec, (n, k) = station.spec, _indices(station)
    if spec.servers != 1 or spec.batch or spec.vacation or spec.population is not S.Infinity:
        raise NoClosedFormError(
            "The chain at departures is written out for one server with single Poisson arrivals "
            'and no vacations. The law there is system_size(at="departure").'
        )
    arrivals, last = arrivals_during(station.service_law(), spec.arrival), spec.room - 1
    moves = []
    for start, guard in ((S.Zero, Eq(n, 0)), (n - 1, n >= 1)):
        if last is S.Infinity:
            moves.append(Move((start + k,), arrivals[k], guard, (k, S.Zero, S.Infinity)))
        else:
            moves.append(
                Move(
                    (start + k,), arrivals[k], And(guard, start + k < last), (k, S.Zero, S.Infinity)
                )
            )
            moves.append(Move((last,), 1 - Sum(arrivals[k], (k, 0, last - start - 1)), guard))
    return _chain(station, "departure", n, last, moves)


def at_arrivals(station: Station) -> DTMC:
    spec, (n, j) = station.spec, _indices(station)
    c, rate, gap = spec.servers, spec.service, as_time(spec.arrivals[None])
    if spec.room is not S.Infinity or c is S.Infinity:
        raise NoClosedFormError(
            "The chain at arrivals is written out for finitely many servers with unlimited room. "
            'The law there is system_size(at="arrival").'
        )
    ended = arrivals_during(gap, c * rate)
    span = (j, S.Zero, S.Infinity)
    # Through the whole gap all servers are busy.
    moves = [Move((n + 1 - j,), ended[j], j <= n + 1 - c, span)]
    if c == 1:
        return _chain(station, "arrival", n, S.Infinity, [*moves, Move((S.Zero,), ended.sf(n))])
    u = Symbol(station.name("u", "v").name, positive=True)

    def nobody_waits(t: Expr) -> Expr:
        return binomial(n + 1, j) * exp(-j * rate * t) * (1 - exp(-rate * t)) ** (n + 1 - j)

    def queue_empties(t: Expr) -> Expr:
        """At time u the last one that waited starts service."""
        start = c * rate * (c * rate * u) ** (n - c) / factorial(n - c)
        inner = Integral(start * (exp(-rate * u) - exp(-rate * t)) ** (c - j), (u, 0, t))
        return binomial(c, j) * exp(-j * rate * t) * inner

    for f, guard in ((nobody_waits, And(n < c, j <= n + 1)), (queue_empties, n >= c)):
        moves.append(Move((j,), gap._expect(Work(), f), And(guard, j < c), span))
    return _chain(station, "arrival", n, S.Infinity, moves)

"""A station of a network, as it is given and as it is read."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from sympy import (
    Basic,
    Dummy,
    Expr,
    Integer,
    Lambda,
    Min,
    Mul,
    Piecewise,
    S,
    Symbol,
    exp,
    factorial,
)

from symq.algebra.cases import cases, piecewise
from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.algebra.ranges import total, unbranched
from symq.algebra.substitution import UNDEFINED, instantiated
from symq.algebra.tidy import neat
from symq.chains.line import Line
from symq.chains.rules import Move
from symq.chains.solvers.birth_death import weight_formula
from symq.distributions.base import Distribution
from symq.distributions.named_times import Exponential
from symq.distributions.setting import Setting, is_function
from symq.distributions.sums import as_time
from symq.errors import ModelError
from symq.notation.display import Displayable, Sentence, quoted, text
from symq.notation.inputs import Vocabulary
from symq.queues.kendall import discipline_of
from symq.queues.spec import Time, rate_of

# No parameter called n can be mistaken for it. The fixed index keeps it the same in a pickle.
JOBS = Dummy("n", integer=True, nonnegative=True, dummy_index=1)
_PROBED, _MOST_CHANGES = 10_000, 100


@dataclass(frozen=True, repr=False)
class Station(Displayable):
    """A station of a `Network`.

    Parameters
    ----------
    service : a rate or a law; with classes, a dict of those.
    servers : a number, a symbol, or oo for a delay station.
    discipline : "FCFS", "PS" or "LCFS-PR".
    speed : the total speed with n jobs: a function, a formula in n, or a list whose end repeats.

    >>> Station("mu", servers=2)
    Station(service='mu', servers=2, discipline='FCFS')
    """

    service: Any
    servers: Any = 1
    discipline: str = "FCFS"
    speed: Any = None

    def _lines(self) -> Sequence[Sentence]:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return [Sentence("{}", f"Station({', '.join(given)})")]


@dataclass(frozen=True)
class Node:
    """`services` are by class, and under the key None for all. `speed` is a formula in `JOBS`."""

    name: Hashable
    services: Mapping[Hashable, Time]
    servers: Expr
    discipline: str
    speed: Expr
    has_own_speed: bool

    def as_given(self) -> dict[str, Any]:
        service = self.services[None] if None in self.services else dict(self.services)
        speed = Lambda(JOBS, self.speed) if self.has_own_speed else None
        return {
            "service": service,
            "servers": self.servers,
            "discipline": self.discipline,
            "speed": speed,
        }

    def service(self, job: Hashable) -> Time:
        if job not in self.services and None not in self.services:
            raise ModelError(
                f"Station {quoted(self.name)} has no service for the class {quoted(job)}."
            )
        return self.services.get(job, self.services.get(None))

    def rate(self, job: Hashable) -> Expr:
        return rate_of(self.service(job))

    @property
    def is_delay(self) -> bool:
        return bool(self.speed == JOBS)

    @property
    def is_single(self) -> bool:
        return bool(self.speed == 1)

    def speed_at(self, jobs: int) -> Expr:
        return instantiated(self.speed, {JOBS: S(jobs)})

    def line(self, load: Expr, n: Symbol, high: Expr = S.Infinity) -> Line:
        """The station alone, in the unit of time in which arrivals come at the rate `load`."""
        down = Move((n - 1,), instantiated(self.speed, {JOBS: n}))
        return Line(n, S.Zero, high, (Move((n + 1,), load),), (down,), discrete=False)

    def factor(self, load: Expr, n: Symbol, facts: Facts) -> Expr:
        """Its factor in the product form."""
        return (
            weight_formula(self.line(load, n), facts)
            if load != 0
            else Piecewise((1, n <= 0), (0, True))
        )

    def with_open_load(self, jobs: int, load: Expr, facts: Facts) -> Expr:
        """The weight of `jobs` closed jobs of load 1, summed over the number of open ones."""
        if self.is_single:
            return (1 - load) ** -(jobs + 1)
        if self.is_delay:
            return exp(load) / factorial(jobs)
        n, x = JOBS, Dummy(positive=True)
        term = (
            self.factor(S.One, n, facts)
            * Mul(*(n - i for i in range(jobs)))
            * x ** (n - jobs)
            / factorial(jobs)
        )
        found = cases(
            lambda f: total(unbranched(term, n, S(jobs), S.Infinity, f), n, f, generic=True), facts
        )
        return neat(piecewise(found), facts).xreplace({x: load})

    def check_speed(self, most: Expr, facts: Facts) -> None:
        """It must be positive with up to `most` jobs."""
        if not self.has_own_speed:
            return
        named = (int(abs(x)) + k for x in self.speed.atoms(Integer) for k in (0, 1))
        for jobs in sorted({*range(1, 21), *named, 10**3, 10**6} - {0}):
            if not facts.decide(jobs > most) and (
                jobs < 10**3 or self.speed.is_rational_function()
            ):
                speed = self.speed_at(jobs)
                if speed.has(*UNDEFINED) or facts.is_nonnegative(-speed):
                    raise ModelError(
                        f"The speed of station {quoted(self.name)} must be positive, but with "
                        f"{jobs} jobs it is not."
                    )

    def check_product_form(self, jobs: Sequence[Hashable], facts: Facts) -> None:
        if self.discipline != "FCFS" or self.is_delay or not jobs:
            return
        start = (
            f"Station {quoted(self.name)} serves in order of arrival, and so has a product form "
            "only"
        )
        advice = "PS, LCFS-PR and delay stations take any laws."
        if any(isinstance(self.service(job), Distribution) for job in jobs):
            raise ModelError(f"{start} with exponential services. {advice}")
        first, *others = (self.rate(job) for job in jobs)
        for rate in (rate for rate in others if not is_zero(rate - first, facts)):
            raise ModelError(
                f"{start} if all classes have one rate, not {text(first)} and {text(rate)}. "
                f"{advice}"
            )


def read_node(name: Hashable, station: Any, words: Vocabulary) -> Node:
    station = station if isinstance(station, Station) else Station(station)
    where = f"station {quoted(name)}"
    given = station.service if isinstance(station.service, Mapping) else {None: station.service}
    services: dict[Hashable, Time] = {}
    for job, time in given.items():
        law = (
            time
            if isinstance(time, Distribution)
            else words.expression(time, f"The service rate of {where}")
        )
        if isinstance(law, Expr) and Facts().is_nonnegative(-law):
            raise ModelError(f"The service rate of {where} must be positive, not {text(law)}.")
        services[job] = rate_of(law) if isinstance(law, Expr | Exponential) else as_time(law)
    servers = words.expression(station.servers, f"The servers of {where}", infinite=True)
    if servers is not S.Infinity and (servers.is_integer is False or servers.is_nonpositive):
        raise ModelError(
            f"The servers of {where} are a whole number from 1 on, or oo; not {text(servers)}."
        )
    if (discipline := discipline_of(station.discipline)) not in ("FCFS", "PS", "LCFS-PR"):
        raise ModelError(
            f"The discipline of {where} is FCFS, PS or LCFS-PR, not {station.discipline!r}."
        )
    if station.speed is not None and servers != 1:
        raise ModelError(f"Give {where} servers or a speed, but not both.")
    speed = S.One if servers == 1 else JOBS if servers is S.Infinity else Min(JOBS, servers)
    if station.speed is not None:
        speed = read_speed(station.speed, words, f"The speed of {where}")
    return Node(name, services, servers, str(discipline), speed, station.speed is not None)


def read_speed(speed: Any, words: Vocabulary, what: str) -> Expr:
    """A formula in `JOBS`."""
    if isinstance(speed, Lambda):
        formula = speed(JOBS)
    elif isinstance(speed, list | tuple) and speed:
        values = [words.expression(x, what) for x in speed]
        changes = ((x, k >= JOBS) for k, (x, y) in enumerate(pairwise(values), 1) if x != y)
        formula = Piecewise(*changes, (values[-1], True))
    else:
        if isinstance(speed, Basic):
            words.meanings.pop("n", None)
        try:
            formula = Setting(tuple(words.meanings.values())).function(speed, (JOBS,), what)
        except ModelError:
            if not is_function(speed):
                raise
            values = _probed(speed, what)
            return read_speed(values, words, what)
    words.learn(formula.xreplace({JOBS: S.One + Dummy()}))
    return formula


def _probed(speed: Callable[[int], Any], what: str) -> list[Any]:
    """The values of a Python function, up to where they stay the same."""
    advice = "Give it as a list, or as a formula in n with Min or Piecewise."
    try:
        values = [speed(k) for k in range(1, _PROBED + 1)]
    except (TypeError, ValueError, LookupError, ArithmeticError) as error:
        raise ModelError(f"{what} fails for some numbers of jobs. {advice}") from error
    while len(values) > 1 and values[-2] == values[-1]:
        values.pop()
    if len(values) > _PROBED // 2 or sum(x != y for x, y in pairwise(values)) > _MOST_CHANGES:
        raise ModelError(f"{what} does not settle, and does not work on a symbol. {advice}")
    return values

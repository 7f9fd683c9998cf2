"""The description of a queue, read from Kendall's notation and keywords."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from sympy import Add, And, Basic, Expr, Le, Lt, Piecewise, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.conditions import positive_when
from symq.algebra.facts import Facts
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat
from symq.chains.block_reading import checked_digits
from symq.chains.reading import setting_of
from symq.distributions.base import Distribution, put_in
from symq.distributions.general import General
from symq.distributions.named_counts import Discrete
from symq.distributions.named_times import Deterministic, Exponential
from symq.distributions.setting import Setting
from symq.distributions.sums import as_count, as_time
from symq.errors import ModelError
from symq.notation.display import Sentence, joined, quoted, text
from symq.notation.inputs import Vocabulary
from symq.notation.names import canonical
from symq.processes.markovian import BMAP, MAP
from symq.queues.arrivals import taken_apart
from symq.queues.kendall import discipline_of, disciplines, fits, letter_of, lettered, read_kendall

# An exponential time is held as its rate, which may be 0.
Time: TypeAlias = "Expr | Distribution"
_SIZES = {"servers": 1, "capacity": S.Infinity, "population": S.Infinity}


def rate_of(time: Time) -> Expr:
    return 1 / time.mean() if isinstance(time, Distribution) else time


@dataclass(frozen=True)
class Spec:
    """`arrivals` and `services` are by class; without classes, their one key is None."""

    arrivals: Mapping[Hashable, Time]
    services: Mapping[Hashable, Time]
    servers: Expr
    capacity: Expr
    population: Expr
    discipline: str
    batch: Distribution | None
    vacation: Distribution | None
    assumed: Boolean
    setting: Setting
    process: BMAP | None = None  # if there is one, `arrivals` has its rate
    digits: int | None = None

    @cached_property
    def slotted(self) -> bool:
        """Whether all gaps and services are whole numbers of slots."""
        if self.process is not None:
            return self.process._discrete
        times = [*self.arrivals.values(), *self.services.values()]
        counts = [isinstance(x, Distribution) and x._is_count() for x in times]
        fixed = (isinstance(x, Deterministic) and x.mean().is_Integer for x in times)
        return any(counts) and all(map(any, zip(counts, fixed, strict=True)))

    @property
    def has_classes(self) -> bool:
        return None not in self.arrivals

    @property
    def arrival(self) -> Expr:
        """The rate of arrivals, or of batches."""
        return Add(*map(rate_of, self.arrivals.values()))

    @property
    def service(self) -> Expr:
        """The rate of one server, without classes."""
        return rate_of(self.services[None])

    @property
    def offered(self) -> Expr:
        """The work that arrives in a unit of time."""
        each = (rate_of(x) / rate_of(self.services[name]) for name, x in self.arrivals.items())
        return neat(Add(*each) * (self.batch.mean() if self.batch else 1), self.setting.facts)

    def known_class(self, name: Hashable) -> Hashable:
        if name is not None and name not in self.arrivals:
            listed = (
                f"The classes are {joined(self.arrivals)}."
                if self.has_classes
                else "This queue has none."
            )
            hint = f' For a moment of observation, write at="{name}".' * (
                name in ("time", "arrival", "departure")
            )
            raise ModelError(f"There is no class {quoted(name)}. {listed}{hint}")
        return name

    @property
    def room(self) -> Expr:
        """The most customers that there can be."""
        unreached = self.setting.facts.is_nonnegative(self.capacity - self.population)
        return self.population if self.capacity is S.Infinity or unreached else self.capacity

    def loads(self) -> dict[Symbol, Expr]:
        """The offered load a and the load per server rho, where they save ink."""
        offered = self.offered
        if len(offered.free_symbols) < 2 or offered.has(S.ComplexInfinity, Piecewise):
            return {}
        loads = {"a": offered} if self.servers != 1 else {}
        if self.servers is not S.Infinity:
            loads["rho"] = offered / self.servers
        free = (name for name in loads if self.setting.unused(name).name == name)
        return {Symbol(name, positive=True): loads[name] for name in free}

    def abbreviations(self) -> dict[Symbol, Expr]:
        """Of the loads, those that formulas use: both only where both have a part to play."""
        loads = self.loads()
        waits = not self.setting.facts.is_nonnegative(self.servers - self.room)
        unused = "rho" if not waits else "a" if self.servers.is_number else None
        return {x: value for x, value in loads.items() if x.name != unused or len(loads) == 1}

    def at(self, mapping: Mapping[Any, Any]) -> "Spec":
        """The same queue at other parameters."""
        values = Vocabulary(self.setting.parameters).values(mapping, owner="This queue")
        if (assumed := instantiated(self.assumed, values)) is S.false:
            raise ModelError(f"These values contradict the assumption {text(self.assumed)}.")
        given = {name: getattr(self, name) for name in (*_SIZES, "discipline", "batch", "vacation")}
        for name, times in (("arrival", self.arrivals), ("service", self.services)):
            given[name] = times if self.has_classes else times[None]
        given |= {"arrival": self.process or given["arrival"], "digits": self.digits}
        return read_spec(None, put_in(given, values), assumed)

    def name(self) -> Sentence:
        sizes = [self.servers, self.capacity, self.population]
        while len(sizes) > 1 and sizes[-1] is S.Infinity:
            sizes.pop()
        suffix = "" if self.discipline == "FCFS" else f"/{self.discipline}"
        letters = [
            {letter_of(x) for x in times.values()} for times in (self.arrivals, self.services)
        ]
        if self.process is not None:
            letters[0] = {"MAP" if isinstance(self.process, MAP) else "BMAP"}
        laws = "/".join(found.pop() if len(found) == 1 else "G" for found in letters)
        return Sentence(laws + "/{}" * len(sizes) + suffix, *sizes)


def read_spec(kendall: Any, keywords: Mapping[str, Any], assuming: Any) -> Spec:
    """Keywords fill in what the string leaves open, and must agree with the rest."""
    fields = {} if kendall is None else read_kendall(kendall)
    given = {name: value for name, value in keywords.items() if value is not None}
    process, known = taken_apart(given, fields)
    words = known.vocabulary()
    for law in (x for x in _flat(given.values()) if isinstance(x, Distribution)):
        words.learn([x if isinstance(x, Symbol) else x(S.One) for x in law._setting.parameters])
    sizes = _sizes(fields, given, words.learn([given, assuming]))
    arrivals, services = (_times(name, fields, given, words) for name in ("arrival", "service"))
    if None in services:
        services = dict.fromkeys(arrivals, services[None])
    if arrivals.keys() != services.keys():
        raise ModelError("arrival and service must be dicts with the same classes.")
    batch, vacation = _batch(given.get("batch"), words), _vacation(given.get("vacation"), words)
    assumed = words.condition(assuming, "assuming")
    facts = known.facts.counting(x for size in sizes for x in size.free_symbols)
    for law in (
        x
        for x in (*arrivals.values(), *services.values(), batch, vacation)
        if isinstance(x, Distribution)
    ):
        words.learn([x if isinstance(x, Symbol) else x(S.One) for x in law._setting.parameters])
        facts = facts.joined(law._setting.facts)
    setting = setting_of(words, (), facts, assumed)
    rates = [
        (name, x)
        for name, times in (("arrival", arrivals), ("service", services))
        for x in times.values()
        if isinstance(x, Expr)
    ]
    if any(x.name == "n" and x not in sizes for _, rate in rates for x in rate.free_symbols):
        raise ModelError("Rates that depend on n make a CTMC.birth_death, not a Queue.")
    setting = setting.given(_validity(rates, sizes, setting.facts))
    servers, capacity, population = sizes
    discipline = _discipline(fields, given)
    return Spec(
        arrivals,
        services,
        servers,
        capacity,
        population,
        discipline,
        batch,
        vacation,
        assumed,
        setting,
        process,
        checked_digits(given.get("digits")),
    )


def _flat(values: Any) -> list[Any]:
    return [
        x for value in values for x in (value.values() if isinstance(value, Mapping) else [value])
    ]


def _times(
    name: str, fields: Mapping[str, str], given: Mapping[str, Any], words: Vocabulary
) -> dict[Hashable, Time]:
    """The gaps or the services of each class."""
    letter, value = fields.get(name), given.get(name, "lambda" if name == "arrival" else "mu")
    if isinstance(value, Mapping) and (not value or None in value):
        raise ModelError(f"With classes, {name} is a dict from each class to its rate or law.")
    found: dict[Hashable, Time] = {}
    for k, (key, time) in enumerate(
        value.items() if isinstance(value, Mapping) else [(None, value)], 1
    ):
        if not isinstance(time, Distribution):
            time = words.expression(time, f"The {name} rate")
            if letter not in (None, "M"):
                if Facts().is_nonnegative(-time):
                    raise ModelError(f"The {name} rate must be positive, not {text(time)}.")
                role = name[0].upper() + str(k) * (key is not None)
                time = lettered(letter, time, role, words, default=name not in given)
        elif letter and not fits(letter, time):
            raise ModelError(
                f"Kendall's notation says {letter} for the {name}, but the keyword gives {time!r}."
            )
        elif as_time(time, f"The {name} time").mean() == 0:
            raise ModelError(f"The {name} time cannot be 0 for certain.")
        if (
            isinstance(time, General)
            and time._own_name == "S"
            and (name == "arrival" or key is not None)
        ):
            time = time._renamed(name[0].upper() + str(k) * (key is not None))
        exponential = isinstance(time, Exponential) or (
            letter == "M" and isinstance(time, Distribution)
        )
        found[key] = rate_of(time) if exponential else time
    return found


def _batch(value: Any, words: Vocabulary) -> Distribution | None:
    """A number is a fixed size."""
    if value is None:
        return None
    if not isinstance(value, Distribution):
        size = None if isinstance(value, Mapping) else words.expression(value, "The batch size")
        if size is not None and size.free_symbols:
            return Discrete({size: 1})
        value = Discrete(value if size is None else {size: 1})
    law = _in_role(as_count(value, "The batch size"), "X")
    if not law._own_name and law.pmf(0) != 0:
        raise ModelError(
            "A batch has at least one customer. Shift the law, as in Poisson(a) + Deterministic(1)."
        )
    return law


def _vacation(value: Any, words: Vocabulary) -> Distribution | None:
    if value is None:
        return None
    law = as_time(
        value if isinstance(value, Distribution) else words.expression(value, "The vacation rate")
    )
    if law.mean() == 0:
        raise ModelError("A vacation cannot be 0 for certain.")
    return _in_role(law, "V")


def _in_role(law: Distribution, name: str) -> Distribution:
    """S is the name of the service."""
    return law._renamed(name) if isinstance(law, General) and law._own_name == "S" else law


def _sizes(fields: Mapping[str, str], given: Mapping[str, Any], words: Vocabulary) -> list[Expr]:
    named: dict[str, Expr] = {}  # in M/M/c/c, servers=3 also fills in the capacity
    for name in (name for name in _SIZES if name in given and name in fields):
        value = _size(given[name], name, words)
        fixed = fields[name].isdigit() or fields[name] == "oo"
        stated = (
            _size(fields[name], name, words) if fixed else named.setdefault(fields[name], value)
        )
        if stated != value:
            raise ModelError(
                f"Kendall's notation gives {text(stated)} for the {name}, but the keyword gives "
                f"{text(value)}."
            )
    return [
        _size(given.get(name, named.get(field, field or default)), name, words)
        for name, default in _SIZES.items()
        for field in [fields.get(name, "")]
    ]


def _size(value: Any, name: str, words: Vocabulary) -> Expr:
    if isinstance(value, str) and value.isidentifier() and canonical(value) not in words.meanings:
        symbol = Vocabulary().read(value, name) if len(value) == 1 else Symbol(value)
        if value not in ("oo", "inf") and isinstance(symbol, Symbol):
            value = (
                symbol if symbol.is_integer else Symbol(symbol.name, integer=True, positive=True)
            )
    size = words.expression(value, f"The {name}", infinite=True)
    least = int(name != "capacity")
    if size is not S.Infinity and (size.is_integer is False or (size - least).is_extended_negative):
        raise ModelError(f"The {name} must be a whole number from {least} on, not {text(size)}.")
    return size


def _discipline(fields: Mapping[str, str], given: Mapping[str, Any]) -> str:
    word = given.get("discipline", fields.get("discipline", "FCFS"))
    if (name := discipline_of(word)) is None:
        raise ModelError(f"There is no discipline {word!r}. The disciplines are {disciplines()}.")
    if name != fields.get("discipline", name):
        raise ModelError(f"Kendall's notation says {fields['discipline']}, the keyword {name}.")
    return name


def _validity(rates: list[tuple[str, Expr]], sizes: list[Expr], facts: Facts) -> Boolean:
    """What is assumed unasked: positive rates, and no more servers than places or sources."""
    demands: list[Basic] = []
    for name, rate in rates:
        if facts.is_positive(-rate):
            raise ModelError(f"The {name} rate is {text(rate)}, which is negative.")
        demands.append(S.true if rate == 0 else positive_when(rate, facts))
    servers, capacity, population = sizes
    if capacity != 0 and servers is not S.Infinity and facts.is_positive(servers - capacity):
        raise ModelError(
            f"There are {text(servers)} servers but room for {text(capacity)}. The capacity "
            "includes the customers in service."
        )
    wishes = [(Le, S.One, servers), (Le, S.One, population), (Le, servers, capacity)]
    wishes += [(Lt, capacity, population), (Le, servers, population)]
    for order, small, large in wishes:
        finite = S.Infinity not in (small, large)
        if finite and facts.given(*demands).decide(order(small, large)) is None:
            demands.append(order(small, large))
    return And(*demands)

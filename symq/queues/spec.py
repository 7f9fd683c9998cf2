"""The description of a queue, read from Kendall's notation and keywords."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sympy import And, Basic, Expr, Le, Lt, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.conditions import positive_when
from symq.algebra.facts import Facts
from symq.algebra.substitution import instantiated
from symq.chains.reading import setting_of
from symq.distributions.setting import Setting
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Sentence, text
from symq.notation.inputs import Vocabulary
from symq.notation.names import canonical
from symq.queues.kendall import DISCIPLINES, read_kendall

_SIZES = {"servers": 1, "capacity": S.Infinity, "population": S.Infinity}


@dataclass(frozen=True)
class Spec:
    arrival: Expr
    service: Expr
    servers: Expr
    capacity: Expr
    population: Expr
    discipline: str
    assumed: Boolean
    setting: Setting

    @property
    def room(self) -> Expr:
        """The most customers that there can be."""
        unreached = self.setting.facts.is_nonnegative(self.capacity - self.population)
        return self.population if self.capacity is S.Infinity or unreached else self.capacity

    def loads(self) -> dict[Symbol, Expr]:
        """The offered load a and the load per server rho, where they save ink."""
        offered = self.arrival / self.service if self.service != 0 else S.Zero
        if len(offered.free_symbols) < 2:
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
        fields = ("arrival", "service", *_SIZES)
        given = {name: instantiated(getattr(self, name), values) for name in fields}
        return read_spec(None, given | {"discipline": self.discipline}, assumed)

    def name(self) -> Sentence:
        sizes = [self.servers, self.capacity, self.population]
        while len(sizes) > 1 and sizes[-1] is S.Infinity:
            sizes.pop()
        suffix = "" if self.discipline == "FCFS" else f"/{self.discipline}"
        return Sentence("M/M" + "/{}" * len(sizes) + suffix, *sizes)


def read_spec(kendall: Any, keywords: Mapping[str, Any], assuming: Any) -> Spec:
    """Keywords fill in what the string leaves open, and must agree with the rest."""
    fields = {} if kendall is None else read_kendall(kendall)
    given = {name: value for name, value in keywords.items() if value is not None}
    laws = {fields.get(name, "M") for name in ("arrival", "service")}
    if laws != {"M"} or given.keys() & {"batch", "vacation"}:
        raise NoClosedFormError(
            "Queue solves Poisson arrivals with exponential services (M/M). A model with phases, "
            "batches or vacations can be written with CTMC.from_rules."
        )
    words = Vocabulary().learn([given, assuming])
    sizes = _sizes(fields, given, words)
    rates = [
        words.expression(given.get(name, default), f"The {name} rate")
        for name, default in (("arrival", "lambda"), ("service", "mu"))
    ]
    if any(x.name == "n" and x not in sizes for rate in rates for x in rate.free_symbols):
        raise ModelError(
            "Rates that depend on n make a CTMC.birth_death(birth, death, n), not a Queue."
        )
    assumed = words.condition(assuming, "assuming")
    counts = Facts().counting(x for size in sizes for x in size.free_symbols)
    setting = setting_of(words, (), counts, assumed)
    setting = setting.given(_validity(rates, sizes, setting.facts))
    return Spec(*rates, *sizes, _discipline(fields, given), assumed, setting)  # type: ignore[call-arg]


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
    if (name := DISCIPLINES.get(str(word).upper())) is None:
        known = ", ".join(dict.fromkeys(DISCIPLINES.values()))
        raise ModelError(f"There is no discipline {word!r}. The disciplines are {known}.")
    if name != fields.get("discipline", name):
        raise ModelError(f"Kendall's notation says {fields['discipline']}, the keyword {name}.")
    return name


def _validity(rates: list[Expr], sizes: list[Expr], facts: Facts) -> Boolean:
    """What is assumed unasked: positive rates, and no more servers than places or sources."""
    demands: list[Basic] = []
    for name, rate in zip(("arrival", "service"), rates, strict=True):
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

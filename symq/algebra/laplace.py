"""Inverting Laplace transforms: rational ones, each perhaps with a delay."""

from dataclasses import dataclass
from functools import lru_cache

from sympy import Add, Expr, RootSum, S, Symbol

from symq.algebra.facts import Facts
from symq.algebra.inversion import Rational
from symq.algebra.numeric import numeric
from symq.errors import NoClosedFormError


@dataclass(frozen=True)
class Original:
    """The function whose transform is the sum of ``exp(-delay * s) * part``."""

    parts: dict[Expr, Rational]
    facts: Facts

    def impulses(self) -> dict[Expr, Expr]:
        found = ((delay, part.at_infinity()) for delay, part in self.parts.items())
        return {delay: size for delay, size in found if size != 0}

    def at(self, t: Expr) -> Expr:
        """The value at `t`, without impulses. Raises `Undecided` where a delay may not be over."""
        started = (d for d in self.parts if d == 0 or self.facts.require(t >= d))
        value = Add(*(self.parts[d].function(t - d) for d in started))
        return numeric(value) if value.has(RootSum) and not value.free_symbols else value


@lru_cache(maxsize=64)
def original(transform: Expr, s: Symbol, facts: Facts) -> Original:
    if (rational := Rational.of(transform, s, facts)) is None:
        raise NoClosedFormError("This transform has no known inverse.")
    return Original({S.Zero: rational}, facts)

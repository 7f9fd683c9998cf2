"""The probabilities of a list of states, in a form in which they add up cheaply."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import lcm

from sympy import Add, Expr, Rational, S

from symq.algebra.cases import Case, piecewise
from symq.algebra.facts import Facts
from symq.algebra.ring import Poly, Ring
from symq.algebra.tidy import READABLE_TERMS, size, tidy, tidy_quotient

# A normalizing constant with more ink than this is named once, and not repeated in each entry.
_SHORT_TOTAL = 9


class Weights(ABC):
    """A probability for each place."""

    @abstractmethod
    def combined(self, coefficients: Mapping[int, Expr], facts: Facts) -> Expr:
        """The sum of the probabilities, each times its coefficient."""

    def long_total(self, facts: Facts) -> Expr | None:
        """A common denominator that deserves a name."""
        return None

    def over_total(self, place: int, facts: Facts) -> Expr:
        """The probability times `long_total`."""
        return self.combined({place: S.One}, facts)

    def terms(self) -> int:
        """How many terms the entries have, if they are too many to read; otherwise 0."""
        return 0


@dataclass(frozen=True)
class Polynomials(Weights):
    """Weights in a ring, over their sum. Only what is asked for becomes a SymPy expression."""

    ring: Ring
    weights: Sequence[Poly]
    total: Poly

    def combined(self, coefficients: Mapping[int, Expr], facts: Facts) -> Expr:
        groups: dict[Expr, dict[int, Rational]] = {}
        for place, coefficient in coefficients.items():
            if coefficient != 0 and not self.weights[place].is_zero():
                for term, number in coefficient.as_coefficients_dict().items():
                    groups.setdefault(term, {})[place] = number
        scale = lcm(*(number.q for group in groups.values() for number in group.values()))
        tops = {
            term: sum((self.weights[i] * int(x * scale) for i, x in group.items()), self.ring.zero)
            for term, group in groups.items()
        }
        if tops.keys() <= {S.One}:
            top = tops.get(S.One, self.ring.zero)
            return tidy_quotient(self.ring, top, self.total * scale, facts)
        whole = Add(*(term * self.ring.expr(top) for term, top in tops.items()))
        whole /= self.ring.expr(self.total * scale)
        return whole if self.terms() or len(tops) > READABLE_TERMS else tidy(whole, facts)

    def long_total(self, facts: Facts) -> Expr | None:
        total = tidy_quotient(self.ring, self.total, self.ring.one, facts)
        return total if size(total) > _SHORT_TOTAL else None

    def over_total(self, place: int, facts: Facts) -> Expr:
        return tidy_quotient(self.ring, self.weights[place], self.ring.one, facts)

    def terms(self) -> int:
        return len(self.total) if len(self.total) > READABLE_TERMS else 0


@dataclass(frozen=True)
class Formulas(Weights):
    """Probabilities that are SymPy expressions already."""

    entries: Sequence[Expr]

    def combined(self, coefficients: Mapping[int, Expr], facts: Facts) -> Expr:
        terms = [c * self.entries[place] for place, c in coefficients.items() if c != 0]
        return terms[0] if len(terms) == 1 else tidy(Add(*terms), facts)


@dataclass(frozen=True)
class Merged(Weights):
    """The probabilities of groups of states."""

    inner: Weights
    groups: Sequence[Sequence[int]]

    def combined(self, coefficients: Mapping[int, Expr], facts: Facts) -> Expr:
        spread = {place: c for group, c in coefficients.items() for place in self.groups[group]}
        return self.inner.combined(spread, facts)

    def long_total(self, facts: Facts) -> Expr | None:
        return self.inner.long_total(facts)

    def over_total(self, place: int, facts: Facts) -> Expr:
        parts = (self.inner.over_total(i, facts) for i in self.groups[place])
        return tidy(Add(*parts), facts)

    def terms(self) -> int:
        return self.inner.terms()


@dataclass(frozen=True)
class Branches(Weights):
    """Other probabilities for each case of the parameters."""

    cases: Sequence[Case[Weights]]

    def combined(self, coefficients: Mapping[int, Expr], facts: Facts) -> Expr:
        return piecewise(
            replace(c, value=c.value.combined(coefficients, c.facts)) for c in self.cases
        )


@dataclass(frozen=True)
class Shares(Weights):
    """SymPy expressions over their total."""

    weights: Sequence[Expr]
    total: Expr

    def combined(self, coefficients: Mapping[int, Expr], facts: Facts) -> Expr:
        top = Add(*(c * self.weights[place] for place, c in coefficients.items()))
        return tidy(top / self.total, facts)

"""Independent clocks: when the first, the last or the k-th rings, and which is first."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from sympy import Add, Eq, Expr, Mul, Product, S, Sum, binomial, factorial, harmonic

from symq.algebra.cases import resolved
from symq.algebra.facts import Facts
from symq.algebra.products import fresh_index
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work, derivable_function
from symq.distributions.base import Distribution
from symq.distributions.finite import FiniteLaw
from symq.distributions.formulas import setting_of
from symq.distributions.named_times import Exponential
from symq.distributions.parameters import Parameters
from symq.distributions.states import States
from symq.distributions.sums import as_count, as_time
from symq.distributions.tails import CountByTail, TimeByTail
from symq.distributions.times import density
from symq.distributions.transforms import numeric_order
from symq.distributions.weights import Formulas
from symq.errors import ModelError
from symq.notation.display import Sentence, text
from symq.notation.quantities import Mean


def _clocks(work: Work, given: Sequence[Any]) -> list[Distribution]:
    if len(given) == 1 and isinstance(given[0], list | tuple):
        given = given[0]
    if not given:
        raise ModelError("Give at least one law.")
    work.arguments = tuple(map(as_time, given))
    if any(law._is_count() for law in work.arguments):
        with suppress(ModelError):
            work.arguments = tuple(as_count(law, "A clock") for law in work.arguments)
    work.assume(setting_of(*work.arguments)[0].facts)
    return list(work.arguments)


def _extreme(laws: Sequence[Distribution], *, first: bool) -> Distribution:
    setting, condition = setting_of(*laws)

    def side(law: Distribution, t: Expr) -> Expr:
        """The chance that this clock leaves the extreme to another one that rings at t."""
        return law.sf(t) if first else law.cdf(t)

    def tail(t: Expr) -> Expr:
        whole = Mul(*(side(law, t) for law in laws))
        return whole if first else 1 - whole

    def slope(t: Expr) -> Expr:
        sides = [side(law, t) for law in laws]
        return Add(
            *(density(law, t) * Mul(*sides[:i], *sides[i + 1 :]) for i, law in enumerate(laws))
        )

    def atoms(facts: Facts) -> Mapping[Expr, Expr]:
        each, found = [law._atoms(facts) for law in laws], {}
        for t in dict.fromkeys(time for masses in each for time in masses):
            now = [resolved(side(law, t), facts) for law in laws]
            jumps = [
                Add(*(p for x, p in masses.items() if facts.require(Eq(x, t)))) for masses in each
            ]
            before = (x + p if first else x - p for x, p in zip(now, jumps, strict=True))
            found[t] = (Mul(*before) - Mul(*now)) * (1 if first else -1)
        return found

    if all(law._is_count() for law in laws):
        return CountByTail(setting.unused("M", "Z"), setting, condition, tail)
    return TimeByTail(setting.unused("M", "Z"), setting, condition, tail, slope, atoms)


@derivable_function
def minimum(work: Work, *laws: Any) -> Distribution:
    """The first of independent times. A bare expression is the rate of an exponential one.

    >>> minimum("lam", "mu").sf("t")
    exp(-t*(lambda + mu))
    """
    clocks = _clocks(work, laws)
    work.add(step("The minimum exceeds a time if all the clocks do, so their tails multiply."))
    if all(isinstance(law, Exponential) for law in clocks):
        work.add(
            step("For exponential clocks that gives an exponential law, and the rates add up.")
        )
        return Exponential(Add(*(1 / law.mean() for law in clocks)))
    return _extreme(clocks, first=True)


@derivable_function
def maximum(work: Work, *laws: Any) -> Distribution:
    """The last of independent times.

    >>> maximum(1, 2).mean()
    7/6
    """
    work.add(step("The maximum is below a time if all the clocks are, so their cdfs multiply."))
    return _extreme(_clocks(work, laws), first=False)


def others_later(clocks: Sequence[Distribution], i: int, t: Expr) -> Expr:
    """The chance that clock `i` is first if it rings at `t`."""
    ties = (law.pmf(t) if j > i and clocks[i]._has_atoms() else 0 for j, law in enumerate(clocks))
    chances = (
        law.sf(t) + tie for j, (law, tie) in enumerate(zip(clocks, ties, strict=True)) if j != i
    )
    return Mul(*chances)


@derivable_function
def first_to_ring(work: Work, *laws: Any) -> Distribution:
    """The law of which clock, 0, 1, ..., is first. A tie goes to the one that is listed earlier.

    >>> first_to_ring("lam", "mu")[0]
    lambda/(lambda + mu)
    """
    clocks = _clocks(work, laws)
    setting, _ = setting_of(*clocks)

    def wins(i: int) -> Expr:
        return clocks[i]._expect(Work(), partial(others_later, clocks, i))

    # Against a general law, the others' tails can be averaged, but its own is not known.
    last = max(range(len(clocks)), key=lambda i: (not clocks[i]._own_name, i))
    chances = {i: wins(i) for i in range(len(clocks)) if i != last}
    chances[last] = 1 - Add(*chances.values())
    entries = [neat(chances[i], setting.facts) for i in range(len(clocks))]
    law = FiniteLaw(
        setting.unused("J", "I"), States(tuple(range(len(clocks))), setting), Formulas(entries)
    )
    names = {law._name(i): entry for i, entry in enumerate(entries)}
    work.known.update(names)
    words = "A clock is first if all others ring later. Averaging over its own time gives"
    work.add(step(words, (link for pair in names.items() for link in equal(*pair))))
    return law


class _ExponentialRank(TimeByTail):
    """The gaps between the rings are independent exponential times, with n, n - 1, ... clocks."""

    rank: tuple[Expr, Expr, Expr]

    def _transform(self, work: Work) -> Expr:
        (k, n, rate), s = self.rank, self._x
        j = fresh_index(S.One, k, n, rate, names="jil")
        value = instantiated(Product(j * rate / (j * rate + s), (j, n - k + 1, n)), {})
        return self._found(
            work, _GAPS + "their transforms multiply:", self._transform_name(s), lambda _: value
        )

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        k, n, rate = self.rank
        moments = [S.One]
        for r in range(1, numeric_order(order) + 1):
            cumulants = (
                factorial(j - 1) * (harmonic(n, j) - harmonic(n - k, j)) for j in range(1, r + 1)
            )
            moments.append(
                Add(*(binomial(r - 1, j) * c * moments[r - 1 - j] for j, c in enumerate(cumulants)))
            )
        name = Mean(self._subject**order)
        return self._found(
            work, _GAPS + "their cumulants add up:", name, lambda _: moments[-1] / rate**order
        )


_GAPS = "The gaps between the rings are independent and exponential, so "


@derivable_function
def order_statistic(work: Work, k: Any, n: Any, law: Any) -> Distribution:
    """The `k`-th smallest of `n` independent copies of a law with a density.

    >>> order_statistic("k", "n", Exponential(1)).mean()
    harmonic(n) - harmonic(-k + n)
    """
    law, given = as_time(law), Parameters("order_statistic")
    setting, condition = setting_of(law)
    given.words, given.facts = setting.vocabulary().learn([k, n]), setting.facts
    k, n = given.count(k, "rank"), given.count(n, "number of copies")
    if given.facts.is_positive(k - n) or law._has_atoms():
        fault = (
            "the law must have no atoms"
            if law._has_atoms()
            else f"{text(k)} is more than {text(n)}"
        )
        raise ModelError(f"order_statistic: {fault}.")
    work.arguments, setting = (k, n, law), given.setting().given(k <= n)
    work.assume(setting.facts)

    def tail(t: Expr) -> Expr:
        below, above = law.cdf(t), law.sf(t)
        j = fresh_index(S.Zero, below, n, k, names="jil")
        fewer = Sum(binomial(n, j) * below**j * above ** (n - j), (j, 0, k - 1))
        return 1 - below**n if k == n else above**n if k == 1 else instantiated(fewer, {})

    def slope(t: Expr) -> Expr:
        count = n if k in (1, n) else k * binomial(n, k)
        return count * law.cdf(t) ** (k - 1) * law.sf(t) ** (n - k) * law.pdf(t)

    work.add(step(Sentence("It exceeds a time if fewer than {} of the {} clocks have rung.", k, n)))
    kind = _ExponentialRank if isinstance(law, Exponential) else TimeByTail
    result = kind(setting.unused("M", "Z"), setting, condition, tail, slope)
    vars(result)["rank"] = k, n, 1 / law.mean()
    return result

"""Joint counts of a Poisson process, from its independent increments."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from itertools import product as all_points
from math import prod

from sympy import Add, And, Dummy, Eq, Expr, Mul, S, Sum, default_sort_key, exp, factorial, linsolve
from sympy.logic.boolalg import Boolean

from symq.algebra.facts import Facts
from symq.algebra.products import fresh_index
from symq.algebra.tidy import merged_powers, neat, tidy
from symq.distributions.setting import indicator
from symq.errors import TooLargeError

Span = tuple[Expr, Expr]
_MOST_SPLITS = 20_000


def in_order(times: Iterable[Expr], facts: Facts) -> tuple[list[Expr], Boolean]:
    """The times from the earliest on, and what that assumes.

    Where the order is open it stays as written, except that a time called t comes last.
    """
    order: list[Expr] = []
    for time in sorted(dict.fromkeys([S.Zero, *times]), key=lambda x: str(x) == "t"):
        later = (
            i for i, other in enumerate(order) if other != 0 and facts.is_nonnegative(other - time)
        )
        order.insert(next(later, len(order)), time)
    return order, And(*(a < b for a, b in pairwise(order) if not facts.is_nonnegative(b - a)))


def joint_chance(
    counts: Sequence[tuple[Span, Expr]],
    order: Sequence[Expr],
    mean: Callable[[Expr, Expr], Expr],
    facts: Facts,
) -> Expr:
    """The probability of all these counts. `order` holds the ends of their spans."""
    ends = sorted({order.index(x) for span, _ in counts for x in span})
    covers = [range(ends.index(order.index(a)), ends.index(order.index(b))) for (a, b), _ in counts]
    cells = {i: Dummy(integer=True) for cover in covers for i in cover}
    gaps = [
        Add(*(cells[i] for i in cover)) - k for cover, (_, k) in zip(covers, counts, strict=True)
    ]
    if not cells:
        return Mul(*(indicator(Eq(gap, 0)) for gap in gaps))
    if not (solutions := linsolve(gaps, list(cells.values()))):
        return S.Zero
    (values,) = solutions
    means = [mean(order[ends[i]], order[ends[i + 1]]) for i in cells]

    def term(numbers: Iterable[Expr]) -> Expr:
        pairs = list(zip(means, numbers, strict=True))
        if any(facts.is_positive(-k) for _, k in pairs):
            return S.Zero
        return merged_powers(Mul(*(m**k / factorial(k) for m, k in pairs)))

    free = {
        x: min(
            (k for cover, (_, k) in zip(covers, counts, strict=True) if i in cover),
            key=default_sort_key,
        )
        for i, x in cells.items()
        if values.has(x)
    }
    if all(k.is_Integer for _, k in counts):
        if prod(k + 1 for k in free.values()) > _MOST_SPLITS:
            raise TooLargeError(
                f"These counts can arise in more than {_MOST_SPLITS:,} ways, the limit."
            )
        choices = all_points(*(map(S, range(k + 1)) for k in free.values()))
        total = Add(*(term(values.xreplace(dict(zip(free, x, strict=True)))) for x in choices))
    else:
        total = term(values)
        for x, most in free.items():
            index = fresh_index(S.Zero, total, *(k for _, k in counts))
            total = Sum(total.xreplace({x: index}), (index, 0, most))
    return neat(total, facts) * exp(-tidy(Add(*means), facts))

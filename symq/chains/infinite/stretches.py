"""Transforms on a line whose rates are constant but for a few states.

On a stretch of constant rates the first-step equations have powers of a root as their solutions.
The stretches are then joined at their ends.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from sympy import Add, Dummy, Expr, S, Symbol, sqrt

from symq.algebra.cases import Piece, pieces, resolved
from symq.algebra.facts import Facts
from symq.algebra.reduction import linear_solution
from symq.algebra.ring import cancelled
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat, product, shortest, tidy
from symq.chains.infinite.green import place_of
from symq.chains.line import Line
from symq.errors import NoClosedFormError

_MOST_SINGLE = 40
SHIFT = Symbol("the shift", positive=True)


class Row(NamedTuple):
    """``(s + leaving) u(n) = up u(n + 1) + down u(n - 1) + source``. A stop has ``u = source``."""

    up: Expr
    down: Expr
    leaving: Expr | None
    source: Expr

    @property
    def diagonal(self) -> Expr:
        return S.One if self.leaving is None else SHIFT + self.leaving


def stop(value: int) -> Row:
    return Row(S.Zero, S.Zero, None, S(value))


class Walk(NamedTuple):
    """Constant rates. Its `root` is the transform of the time that it takes to fall by one."""

    up: Expr
    down: Expr
    leaving: Expr

    @property
    def root(self) -> Symbol:
        return Symbol(f"root of {tuple(self)}", positive=True)

    @property
    def shift(self) -> Expr:
        """s in terms of the root."""
        return self.up * self.root + self.down / self.root - self.leaving

    def value(self, x: Expr, *, discrete: bool) -> Expr:
        """The root at the argument x of a transform, or of a generating function."""
        middle, scale = (
            (cancelled(1 - (1 - self.leaving) * x), x) if discrete else (x + self.leaving, S.One)
        )
        radical = sqrt(middle**2 - product([4 * self.up, self.down, scale**2]))
        return product([middle - radical, 1 / (2 * self.up * scale)])


@dataclass(frozen=True)
class Transform:
    """A `formula` in `SHIFT` and in the roots of the `walks`."""

    formula: Expr
    walks: frozenset[Walk] = frozenset()

    def only_walk(self) -> Walk:
        if len(self.walks) != 1:
            raise NoClosedFormError("The rates are not those of one walk.")
        return next(iter(self.walks))

    def in_root(self) -> Expr:
        return self.formula.xreplace({SHIFT: self.only_walk().shift})

    def shortened(self, facts: Facts) -> "Transform":
        facts = facts.given(*(x.root < 1 for x in self.walks))
        forms = [self.formula]
        if len(self.walks) == 1:
            shift = self.only_walk().shift
            forms = [self.in_root(), tidy(self.in_root() * shift, facts) / SHIFT, self.formula]
        return replace(self, formula=shortest(tidy(x, facts) for x in forms))

    def named(self, x: Expr, facts: Facts, *, discrete: bool) -> Expr:
        """At the argument x, with the roots still as symbols."""
        value = self.formula.xreplace({SHIFT: 1 / x - 1 if discrete else x})
        return neat(value, facts) if discrete else value


def solution(line: Line, row: Callable[[Facts], Row], x: Expr, facts: Facts) -> Transform:
    """The bounded solution at the state x."""
    n = line.n
    found = pieces(row, n, resolved(line.low, facts), resolved(line.high, facts), facts)
    found = [
        p
        for p in found
        if (p.value.up != 0 and p.value.down != 0) or facts.require(p.low <= p.high)
    ]
    first = last = place_of(found, x, facts)
    while first > 0 and found[first].value.down != 0:
        first -= 1
    while last + 1 < len(found) and found[last].value.up != 0:
        last += 1
    parts = [part for piece in found[first : last + 1] for part in _parts(piece, n)]
    constants = [c for part in parts for c in part.constants]
    formulas = [part.formula(n) for part in parts]
    values = linear_solution(list(_joints(parts, formulas, n)), constants) if constants else {}
    own = formulas[place_of([part.piece for part in parts], x, facts)]
    walks = frozenset(walk for part in parts if (walk := part.walk) is not None)
    return Transform(instantiated(own, {n: x}).xreplace(values), walks)


@dataclass(frozen=True)
class _Part:
    piece: Piece[Row]
    constants: tuple[Dummy, ...]

    @property
    def is_single(self) -> bool:
        return bool(self.piece.low == self.piece.high)

    @property
    def walk(self) -> Walk | None:
        up, down, leaving, _ = self.piece.value
        return Walk(up, down, leaving) if up != 0 and down != 0 and not self.is_single else None

    def formula(self, n: Symbol) -> Expr:
        piece, row = self.piece, self.piece.value
        if self.is_single:
            return self.constants[0]
        walk, modes = self.walk, []
        if _falls(piece):
            modes.append((walk.root if walk else row.down / row.diagonal) ** (n - piece.low + 1))
        if _rises(piece):
            steps = piece.high + 1 - n
            modes.append(
                walk.root**steps * (row.up / row.down) ** steps
                if walk
                else (row.up / row.diagonal) ** steps
            )
        level = row.source / (row.diagonal - row.up - row.down)
        return Add(level, *(c * mode for c, mode in zip(self.constants, modes, strict=True)))


def _falls(piece: Piece[Row]) -> bool:
    return bool(piece.value.down != 0) and piece.low is not S.NegativeInfinity


def _rises(piece: Piece[Row]) -> bool:
    return bool(piece.value.up != 0) and piece.high is not S.Infinity


def _parts(piece: Piece[Row], n: Symbol) -> Iterator[_Part]:
    count = piece.high - piece.low + 1
    varies = any(x is not None and x.has(n) for x in piece.value)
    if count.is_Integer and count <= (_MOST_SINGLE if varies else 1):
        for state in (piece.low + i for i in range(count)):
            row = Row(*(x if x is None else instantiated(x, {n: state}) for x in piece.value))
            yield _Part(Piece(state, state, row), (Dummy(),))
    elif varies:
        raise NoClosedFormError(
            f"Its transform is derived where the rates are constant in all but {_MOST_SINGLE} "
            f"states."
        )
    else:
        yield _Part(piece, tuple(Dummy() for _ in range(_falls(piece) + _rises(piece))))


def _joints(parts: Sequence[_Part], formulas: Sequence[Expr], n: Symbol) -> Iterator[Expr]:
    """What must vanish. The chain never passes the first part downwards, nor the last upwards."""

    def value(i: int, state: Expr) -> Expr:
        return instantiated(formulas[i], {n: state}) if 0 <= i < len(parts) else S.Zero

    for i, part in enumerate(parts):
        piece, row = part.piece, part.piece.value
        before, after = piece.low - 1, piece.high + 1
        if part.is_single:
            onward = (
                rate * value(j, state)
                for rate, j, state in ((row.down, i - 1, before), (row.up, i + 1, after))
                if rate != 0
            )
            yield row.diagonal * formulas[i] - Add(row.source, *onward)
            continue
        if _falls(piece):
            yield value(i, before) - value(i - 1, before)
        if _rises(piece):
            yield value(i, after) - value(i + 1, after)

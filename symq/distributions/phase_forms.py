"""The phases of a law that is built from exponential or geometric stages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise

from sympy import Add, Dummy, Expr, S, degree

from symq.algebra.blocks import Block
from symq.algebra.ring import cancelled
from symq.distributions.base import Distribution
from symq.distributions.named_counts import Geometric, NegativeBinomial
from symq.distributions.named_times import Deterministic, Gamma
from symq.distributions.sums import as_time
from symq.errors import TooLargeError

_MOST_PHASES = 400


@dataclass(frozen=True)
class PhaseForm:
    """A start and the moves between the phases. In discrete time `moves` are probabilities."""

    start: Block
    moves: Block
    discrete: bool = False

    def __post_init__(self) -> None:
        _check_order(self.order)

    @property
    def order(self) -> int:
        return self.start.shape[1]

    @property
    def exits(self) -> Block:
        return (self.moves.complement() if self.discrete else -self.moves).sums()

    @property
    def atom(self) -> Expr:
        return cancelled(1 - self.start.sums().scalar)

    def beside(self, other: "PhaseForm", link: Block | None = None) -> Block:
        """The moves of both, and a `link` from these phases to the other's."""
        zeros = Block.filled(self.order, other.order)
        return Block.joined([[self.moves, link or zeros], [zeros.T, other.moves]])

    def plus(self, other: "PhaseForm") -> "PhaseForm":
        start = Block.joined([[self.start, other.start * self.atom]])
        return PhaseForm(start, self.beside(other, self.exits * other.start), self.discrete)

    def first_of(self, other: "PhaseForm") -> "PhaseForm":
        _check_order(self.order * other.order)
        moves = self.moves.kron(other.moves) if self.discrete else self.moves.kron_sum(other.moves)
        return PhaseForm(self.start.kron(other.start), moves, self.discrete)

    def last_of(self, other: "PhaseForm") -> "PhaseForm":
        """Both run, then this one alone or the other alone."""
        a, b = (x.moves if self.discrete else Block.identity(x.order) for x in (self, other))
        alone = PhaseForm(
            Block.joined([[self.start * other.atom, other.start * self.atom]]), self.beside(other)
        )
        both = self.first_of(other)
        link = Block.joined([[a.kron(other.exits), self.exits.kron(b)]])
        return PhaseForm(
            Block.joined([[both.start, alone.start]]), both.beside(alone, link), self.discrete
        )

    def repeated(self, count: "PhaseForm") -> "PhaseForm":
        """The sum of a phase-type number of copies. Those of length 0 are skipped."""
        skipping = (count.moves * self.atom).complement()
        moves = Block.identity(count.order).kron(self.moves) + (count.moves / skipping).kron(
            self.exits * self.start
        )
        return PhaseForm((count.start / skipping).kron(self.start), moves, self.discrete)

    def reduced(self) -> "PhaseForm":
        """Without the phases that are never entered."""
        pattern = self.moves.pattern()
        entered = set(self.start.pattern()[0]) or {0}
        for _ in pattern:
            entered |= {j for i in entered for j in pattern[i]}
        kept = sorted(entered)
        return PhaseForm(self.start.part(None, kept), self.moves.part(kept, kept), self.discrete)


def _check_order(order: int) -> None:
    if order > _MOST_PHASES:
        raise TooLargeError(f"This law needs {order:,} phases, and the limit is {_MOST_PHASES}.")


def in_a_row(
    leaving: Sequence[Expr], onward: Sequence[Expr] | None = None, *, discrete: bool = False
) -> PhaseForm:
    """Stages with these rates, or chances of ending, each followed by the next with `onward`."""
    size = range(len(leaving))
    _check_order(len(size))
    moves = [
        [
            int(discrete) - x
            if j == i
            else x * (onward[i] if onward else 1)
            if j == i + 1
            else S.Zero
            for j in size
        ]
        for i, x in enumerate(leaving)
    ]
    return PhaseForm(Block([[int(i == 0) for i in size]]), Block(moves), discrete)


def mixed(shares: Sequence[Expr], forms: Sequence[PhaseForm | None]) -> PhaseForm:
    """None stands for the time 0."""
    parts = [replace(x, start=x.start * p) for p, x in zip(shares, forms, strict=True) if x]
    return reduce(
        lambda a, b: PhaseForm(Block.joined([[a.start, b.start]]), a.beside(b), a.discrete), parts
    )


def counting_down(chances: Sequence[Expr]) -> PhaseForm:
    """For the chances of 1, 2, ...: phase i means that i + 1 steps are left."""
    size = range(len(chances))
    _check_order(len(size))
    return PhaseForm(
        Block([list(chances)]), Block([[int(j == i - 1) for j in size] for i in size]), True
    )


def counting_up(chances: Sequence[Expr]) -> PhaseForm:
    """For the same: phase i means that step i + 1 is under way."""
    tails = [Add(*chances[i:]) for i in range(len(chances))]
    form = in_a_row(
        [S.One] * len(tails), [cancelled(b / a) for a, b in pairwise(tails)], discrete=True
    )
    return replace(form, start=form.start * tails[0])


def listed_chances(law: Distribution) -> list[Expr] | None:
    """Those of 1, 2, ..., if the law has finitely many whole values."""
    z = Dummy(positive=True)
    if isinstance(law, Deterministic):
        return (
            [S(int(k == law.mean())) for k in range(1, law.mean() + 1)]
            if law.mean().is_Integer
            else None
        )
    if law._is_count() and (pgf := law.pgf(z)).is_polynomial(z):
        return [law.pmf(k) for k in range(1, max(1, int(degree(pgf, z))) + 1)]
    return None


def phases_of(law: Distribution, *, discrete: bool = False) -> PhaseForm | None:
    """Its natural phases, from how the law was built."""
    if (own := law._phase_form()) is not None:
        return own if own.discrete == discrete else None
    if discrete and (chances := listed_chances(law)):
        return counting_down(chances)
    if isinstance(law, Gamma):
        return (
            in_a_row([law._rate] * int(law._shape))
            if law._shape.is_Integer and not discrete
            else None
        )
    if isinstance(law, Geometric | NegativeBinomial):
        return _of_trials(law) if discrete else None
    call = law._built or law._origin
    name, arguments = getattr(call and call.method, "__name__", ""), call.args if call else ()
    if name in ("mixture", "Hyperexponential"):
        branches = list(map(as_time, arguments[1]))
        forms = [None if x.mean() == 0 else phases_of(x, discrete=discrete) for x in branches]
        known = all(form or x.mean() == 0 for form, x in zip(forms, branches, strict=True))
        return mixed(arguments[0], forms) if known and any(forms) else None
    if name == "random_sum":
        count, term = (
            phases_of(arguments[0], discrete=True),
            phases_of(arguments[1], discrete=discrete),
        )
        return term.repeated(count) if count and term else None
    if name == "residual_life" and not discrete and (whole := phases_of(arguments[0])):
        return replace(whole, start=whole.start / -whole.moves * (1 / arguments[0].mean()))
    if join := {
        "independent_sum": PhaseForm.plus,
        "minimum": PhaseForm.first_of,
        "maximum": PhaseForm.last_of,
    }.get(name):
        parts = [x for x in (phases_of(x, discrete=discrete) for x in arguments) if x]
        return reduce(join, parts) if len(parts) == len(arguments) else None
    return None


def _of_trials(law: Geometric | NegativeBinomial) -> PhaseForm | None:
    trials = in_a_row([law._p], discrete=True)
    failures = replace(trials, start=trials.start * (1 - law._p))
    if isinstance(law, NegativeBinomial):
        return reduce(PhaseForm.plus, [failures] * int(law._r)) if law._r.is_Integer else None
    if not law._first.is_Integer:
        return None
    return (
        in_a_row([S.One] * int(law._first - 1) + [law._p], discrete=True)
        if law._first
        else failures
    )

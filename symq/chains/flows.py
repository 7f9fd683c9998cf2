"""Rates and flows between general states of a rule system.

Each function raises `Undecided` where the answer depends on the region that the state is in.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from sympy import Add, And, Basic, Eq, Expr, Indexed, Ne, Or, S, Symbol, Tuple
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Piece, pieces, resolved
from symq.algebra.facts import Facts
from symq.algebra.products import fresh_index
from symq.algebra.ranges import joined_up, total, written
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import product, tidy
from symq.chains.rules import Move, RuleSystem, Span, State
from symq.errors import NoClosedFormError
from symq.notation.display import text
from symq.notation.quantities import PI

Crossing = Callable[[State, State], Boolean]


def changes(source: State, target: State) -> Boolean:
    return Or(*(Ne((new - old).expand(), 0) for old, new in zip(source, target, strict=True)))


def any_move(source: State, target: State) -> Boolean:
    return S.true


def total_rate(
    system: RuleSystem, facts: Facts, source: State | None = None, *, loops: bool = False
) -> Expr:
    """The rate out of a state, by default the general one."""
    crossing = any_move if loops else changes
    # The branches of a rule cut its series into parts, which need not have closed sums.
    wholes = {id(x): x for move in system.moves for x in [move.whole or move]}
    system = replace(system, moves=tuple(wholes.values()))
    return Flow(system, source or system.variables, None, crossing).rate(facts)


@dataclass(frozen=True)
class Flow:
    """The moves from `source` to `target` that make a `crossing`. None stands for any state."""

    system: RuleSystem
    source: State | None
    target: State | None
    crossing: Crossing = changes
    branching: bool = False  # whether Min and the like may stay in the rates
    ties_below: bool = False
    by_target: bool = False  # whether a rate is weighted by its target, and not by its source

    def rate(self, facts: Facts) -> Expr:
        """The sum of their rates."""
        return Add(*(self._along(move, facts, weighted=False) for move in self.system.moves))

    def weighted(self, facts: Facts) -> Expr:
        """The sum of their rates, each times the probability of its source."""
        groups: dict[Expr, Expr] = {}
        for move in self.system.moves:
            for term in Add.make_args(self._along(move, facts, weighted=True)):
                rate, unknown = term.as_independent(Indexed, as_Add=False)
                groups[unknown] = groups.get(unknown, S.Zero) + rate
        return Add(*(product([rate, unknown]) for unknown, rate in groups.items()))

    def _along(self, move: Move, facts: Facts, *, weighted: bool) -> Expr:
        system = self.system
        source, spans = self._unknowns(move, facts)
        values: dict[Basic, Basic] = dict(zip(system.variables, source, strict=True))
        if move.over:
            values[move.over[0]] = spans[-1][0]
        target = tuple(instantiated(x, values) for x in move.target)
        pins = []
        solved: dict[Symbol, Expr] = {}
        for new, wanted in zip(target, self.target or (), strict=False):
            gap = (new - wanted).xreplace(solved).expand()
            if (x := next((x for x, *_ in spans if gap.diff(x) in (1, -1)), None)) is not None:
                value = (x - gap / gap.diff(x)).expand()
                solved = {y: v.xreplace({x: value}) for y, v in solved.items()} | {x: value}
            elif gap.has(*(x for x, *_ in spans)):
                raise NoClosedFormError(
                    f"The states from which a rule leads to a given one cannot be found: its "
                    f"target is {text(Tuple(*move.target))}."
                )
            else:
                pins.append(Eq(gap, 0))
        values = {x: value.xreplace(solved) for x, value in values.items()}
        source, target = (tuple(x.xreplace(solved) for x in state) for state in (source, target))
        condition = And(
            *pins,
            system.contains(source) if self.source is None else S.true,
            system.contains(target) if self.target is None else S.true,
            instantiated(move.guard, values),
            self.crossing(source, target),
        )
        if move.over:
            k, low, high = (instantiated(x, values) for x in move.over)
            condition &= And(k >= low, S.true if high is S.Infinity else k <= high)
        rate = instantiated(move.rate, values)
        free = [span for span in spans if span[0] not in solved]
        weight = PI[target if self.by_target else source] if weighted else S.One
        return self._summed(free, condition, rate, weight, facts)

    def _unknowns(self, move: Move, facts: Facts) -> tuple[State, list[Span]]:
        """The source, and the indices that run through it and through the rule's `over`."""
        system = self.system
        used = [system.region, *facts.conditions, *(self.source or ()), *(self.target or ())]
        used += [x for m in system.moves for x in m.formulas() if not m.over]
        own = Tuple(*move.formulas()).free_symbols - set((move.over or ())[:1])
        used += [*own, *system.variables]
        spans: list[Span] = []

        def add(low: Expr, high: Expr, names: str) -> None:
            low = -S.Infinity if low.has(*system.variables) else low
            high = S.Infinity if high.has(*system.variables) else high
            index = fresh_index(low, *used, *(x for x, *_ in spans), names=names)
            spans.append((index, low, high))

        if self.source is None:
            used += (move.over or ())[:1]
            for _, low, high in system.spans:
                add(low, high, "jilr")
            del used[len(used) - bool(move.over) :]
        source = self.source or tuple(x for x, *_ in spans)
        if move.over:
            add(*move.over[1:], move.over[0].name[:1] + "kjil")
        return source, spans

    def _summed(
        self, spans: list[Span], condition: Boolean, rate: Expr, weight: Expr, facts: Facts
    ) -> Expr:
        if not spans:
            if not facts.require(resolved(condition, facts)):
                return S.Zero
            return product(
                [
                    rate if self.branching else resolved(rate, facts, ties_below=self.ties_below),
                    weight,
                ]
            )
        (x, low, high), *rest = spans
        low, high = resolved(low, facts), resolved(high, facts)
        found = pieces(
            lambda f: self._summed(rest, condition, rate, weight, f), x, low, high, facts
        )
        terms = joined_up(piece for piece in found if piece.value != 0)
        if any(name.has(x) for piece in terms for name in piece.value.atoms(Indexed)):
            return Add(*(_written(piece, x) for piece in terms))
        bare = (replace(piece, value=piece.value.xreplace({weight: S.One})) for piece in terms)
        return product([tidy(total(bare, x, facts), facts), weight])


def _written(piece: Piece[Expr], x: Symbol) -> Expr:
    """A sum, with what does not depend on its index in front."""
    constant, term = piece.value.as_independent(x, as_Add=False)
    whole = written([Piece(piece.low, piece.high, term)], x)
    return Add(*(product([constant, part]) for part in Add.make_args(whole)))

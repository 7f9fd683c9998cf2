"""Starts and targets, and the part of a chain that lies between them."""

from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from sympy import Add, And, Basic, Eq, Expr, Integer, Or, S, flatten
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import decided
from symq.algebra.identity import is_zero
from symq.algebra.sums import summed
from symq.algebra.tabulation import Point, tabulated
from symq.chains.flows import Crossing, Flow, any_move
from symq.chains.model import Model
from symq.chains.rules import Move, RuleSystem, State, one
from symq.chains.solvers.finite import has_switches
from symq.chains.table import Labelled, Table, tabled, with_leftover
from symq.distributions.base import Distribution
from symq.distributions.setting import is_function, on_states, plain
from symq.distributions.states import States
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Displayable, Sentence, joined, quoted, text
from symq.notation.inputs import has_floats

Start = dict[int, Expr]
MOST_REACHED, _FEW = 5000, 300


@dataclass(frozen=True, repr=False, init=False)
class Transitions(Displayable):
    """A kind of move: those of the rules with a label, or a list of ``(source, target)`` pairs.

    A labelled move from a state to itself, such as a lost arrival, counts. With rules, a pair may
    be general: ``(n, n + 1)``.

    >>> from symq import CTMC
    >>> machine = CTMC({("up", "down"): 1, ("down", "up"): 4})
    >>> machine.hitting_time(Transitions([("down", "up")]), start="up").mean()
    5/4
    """

    label: Hashable
    pairs: tuple[tuple[Hashable, Hashable], ...] | None

    def __init__(self, moves: Any) -> None:
        pairs = None
        if isinstance(moves, list | set | frozenset):
            if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in moves):
                raise ModelError(
                    f"Transitions takes a label, or (source, target) pairs; not {moves}."
                )
            pairs = tuple(dict.fromkeys((plain(a), plain(b)) for a, b in moves))
        object.__setattr__(self, "label", plain(moves) if pairs is None else None)
        object.__setattr__(self, "pairs", pairs)

    def _rates(self, table: Table, model: Model) -> dict[tuple[int, int], Expr]:
        """The rate of these moves between each two places."""
        found: dict[tuple[int, int], Expr] = {}
        if self.pairs is None:
            self._check_label(
                [x.label for x in (model.rules.moves if model.rules else table.labelled)]
            )
            for label, i, j, rate in table.labelled:
                if label == self.label and rate != 0:
                    found[i, j] = found.get((i, j), S.Zero) + rate
            return found
        if self._is_general(model):
            crossing, labels = self._crossing(model), table.states.labels
            states = [tuple(map(S, x)) if isinstance(x, tuple) else (S(x),) for x in labels]
            moves = ((i, j, x) for i, row in enumerate(table.rows) for j, x in row.items())
            return {(i, j): x for i, j, x in moves if crossing(states[i], states[j])}
        place = table.states.place if model.is_listable else table.states.find
        for a, b in self.pairs:
            source, target = place(a), place(b)
            if source is not None and target is not None:
                rates = table.rows[source] if a != b else table.loops
                found[source, target] = rates.get(target, S.Zero)
        if model.is_listable and self.pairs and not any(found.values()):
            raise ModelError("There is no move from {} to {}.".format(*map(quoted, self.pairs[0])))
        return {pair: rate for pair, rate in found.items() if rate != 0}

    def _is_general(self, model: Model) -> bool:
        return any(source == one(model.setting.variables) for source, _ in self.pairs or ())

    def _crossing(self, model: Model) -> Crossing:
        variables = model.setting.variables
        pairs = [
            [model.setting.point(state, len(variables)) for state in pair]
            for pair in self.pairs or ()
        ]

        def crossing(source: State, target: State) -> Boolean:
            here = dict(zip(variables, source, strict=True))
            ends = (zip((*a, *b), (*source, *target), strict=True) for a, b in pairs)
            return Or(
                *(And(*(Eq((x.xreplace(here) - y).expand(), 0) for x, y in end)) for end in ends)
            )

        return crossing

    def _flow(self, model: Model, source: State | None, target: State | None) -> Flow:
        system = model.rules
        assert system is not None
        if self.pairs is not None:
            return Flow(system, source, target, self._crossing(model))
        self._check_label([move.label for move in system.moves])
        moves = tuple(move for move in system.moves if move.label == self.label)
        return Flow(replace(system, moves=moves), source, target, any_move)

    def _check_label(self, labels: list[Hashable]) -> None:
        if self.label is None or self.label not in labels:
            known = joined(dict.fromkeys(x for x in labels if x is not None))
            listed = f"The labels are {known}." if str(known) else "List (source, target) pairs."
            raise ModelError(f"No move has the label {quoted(self.label)}. {listed}")

    def _lines(self) -> Sequence[Sentence]:
        if self.pairs is None:
            return [Sentence("a move labelled {}", self.label)]
        return [Sentence("a move {}", joined((joined(x, " → ") for x in self.pairs), " or ", 6))]


def fixed_table(model: Model) -> Table:
    """The table, if its moves are the same for all parameters."""
    if has_switches(model.table):
        raise NoClosedFormError(
            "Which moves this chain has depends on its parameters. Give those in the conditions "
            "of its rules values, with subs."
        )
    return model.table


def start_law(start: Any, model: Model) -> dict[Hashable, Expr]:
    """A state, or a dict or a vector of probabilities, as such a dict."""
    if isinstance(start, Distribution) and hasattr(start, "vector"):
        law: Any = start
        start = dict(zip(law.states, law.vector(), strict=True))
    # A NumPy scalar has the shape (), and is a state.
    if (isinstance(start, list) or getattr(start, "shape", None)) and model.is_listable:
        chances = flatten(getattr(start, "flat", start) if hasattr(start, "dtype") else list(start))
        labels = model.table.states.labels
        if len(chances) != len(labels):
            raise ModelError(
                f"As a vector, start needs {len(labels)} probabilities, not {len(chances)}. "
                "A state of several variables is a tuple."
            )
        start = dict(zip(labels, chances, strict=True))
    if not isinstance(start, Mapping):
        if not isinstance(start, Hashable):
            raise ModelError(
                "start is a state, a dict {state: probability} or, in a finite chain, a list of "
                f"probabilities. It cannot be {start!r}."
            )
        return {plain(start): S.One}
    words, facts = model.setting.vocabulary(), model.facts
    what = "A probability of start"
    law = {plain(x): words.expression(words.adopted(p, what), what) for x, p in start.items()}
    for state in (state for state, value in law.items() if facts.is_positive(-value)):
        raise ModelError(f"The probability of starting in {quoted(state)} is negative.")
    excess = Add(*law.values()) - 1
    if excess.is_number and abs(excess) <= 1e-9 and any(map(has_floats, start.values())):
        law[next(state for state, value in law.items() if value != 0)] -= excess
    elif not is_zero(excess, facts):
        raise ModelError(f"The probabilities of start sum to {text(excess + 1)}, not 1.")
    return {state: value for state, value in law.items() if value != 0}


def reachable_part(model: Model, start: Any, *stops: Any) -> tuple[Table, Start]:
    """A table of all that can happen from `start` until one of the `stops`, and that start."""
    law = start_law(start, model)
    if model.is_listable:
        table = fixed_table(model)
    else:
        assert model.rules is not None
        table = _Search(model, model.rules, [x for x in stops if x is not None]).table(list(law))
    return table, {table.states.place(state): value for state, value in law.items()}


def small_part(
    model: Model, start: Any, *stops: Any, steps: int | None = None
) -> tuple[Table, Start] | None:
    """`reachable_part`, if the start is in numbers, and the states can be listed or are few.

    With `steps`, only what can happen in that many counts.
    """
    if isinstance(start, Distribution) and not is_listed(start):
        return None
    law = start_law(start, model)
    if model.is_listable:
        general = model.rules is not None and any(has_symbols(x, model) for x in (*law, *stops))
        return None if general else reachable_part(model, law)
    assert model.rules is not None
    try:
        limited = replace(model, max_states=_FEW if steps is None else MOST_REACHED)
        table = _Search(limited, model.rules, [x for x in stops if x is not None]).table(
            list(law), steps
        )
    except NoClosedFormError:
        return None
    return table, {table.states.place(state): value for state, value in law.items()}


def is_listed(law: Distribution) -> bool:
    try:
        return bool(getattr(law, "states", ()))
    except ModelError:
        return False


def has_symbols(event: Any, model: Model) -> bool:
    """Whether a state or an event has symbols other than the variables."""
    parts = event if isinstance(event, tuple) else (event,)
    return any(
        isinstance(x, Basic) and x.free_symbols - set(model.setting.variables) for x in parts
    )


def leading_to(model: Model, start: Any, state: Hashable, t: Expr) -> tuple[Table, Start] | None:
    """The states that matter for being in `state` at time `t`, if they are few.

    A sum of the variables that never falls cannot come back from above that of the state.
    """
    system = model.rules
    assert system is not None
    point = model.setting.point(state, len(system.spans))
    if any(x.free_symbols for x in point):
        return None
    if model.discrete and t.is_Integer and (found := small_part(model, start, steps=int(t))):
        return found
    sums = [side * x for x in {*system.variables, Add(*system.variables)} for side in (1, -1)]
    rising = [
        x
        for x in sums
        if all(
            system.inside(model.facts, move)
            .given(system.enabled(move))
            .is_nonnegative(system.at(x, move.target) - x)
            for move in system.moves
        )
    ]
    return (
        small_part(model, start, Or(*(x > system.at(x, point) for x in rising))) if rising else None
    )


def members(table: Table, model: Model, event: Any) -> list[int]:
    """The places of an event. In a part of a chain, states beyond it are no mistake."""
    if isinstance(event, Transitions):
        raise ModelError("This takes states, not moves. expected_reward counts Transitions.")
    if event is None:
        return []
    if model.is_listable or is_function(event):
        return table.states.members(event)
    test = _test(model, event)
    return [
        i for i, x in enumerate(table.states.labels) if test(x if isinstance(x, tuple) else (x,))
    ]


def _test(model: Model, event: Any) -> Callable[[Any], bool]:
    variables = model.setting.variables
    if is_function(event):
        return lambda point: bool(on_states(event, len(variables))(one(point)))
    holds = tabulated(model.setting.event(event, variables), variables)
    return lambda point: _known(model, holds(point))


def _known(model: Model, condition: Boolean) -> bool:
    if (truth := model.facts.decide(condition)) is None:
        raise NoClosedFormError(
            f"The states that can be reached depend on whether {text(condition)}. Give the "
            "parameters in it values, or say so with assuming=."
        )
    return truth


class _Search:
    """Finds the states of a rule system that are reached before a stop."""

    def __init__(self, model: Model, system: RuleSystem, stops: list[Any]) -> None:
        self.model, self.system = model, system
        self.kinds = [x for x in stops if isinstance(x, Transitions)]
        self.events = [x for x in stops if not isinstance(x, Transitions)]
        self.tests = [_test(model, event) for event in self.events]
        self.parts = {
            move: [
                tabulated(x, (*system.variables, *(move.over or ())[:1]))
                for x in (system.enabled(move), move.rate, *move.target)
            ]
            for move in system.moves
        }

    def table(self, starts: list[Hashable], steps: int | None = None) -> Table:
        points = [self._point(state) for state in starts]
        places, opened = {point: i for i, point in enumerate(points)}, deque(points)
        seen, moves = dict.fromkeys(points, 0), []
        while opened:
            # Depth first shows an endless chain soonest, but steps must be counted in order.
            point = opened.pop() if steps is None else opened.popleft()
            if seen[point] == steps or any(test(point) for test in self.tests):
                continue
            for move, target, rate in self._moves(point):
                places.setdefault(target, len(places))
                moves.append(Labelled(move.label, places[point], places[target], rate))
                if target not in seen and not self._ends(move, point, target):
                    seen[target] = seen[point] + 1
                    opened.append(target)
            if len(places) > min(MOST_REACHED, self.model.max_states):
                raise self._endless()
        order = sorted(places)
        new = {places[point]: i for i, point in enumerate(order)}
        moves = [x._replace(source=new[x.source], target=new[x.target]) for x in moves]
        states = States(tuple(map(one, order)), self.model.setting)
        labelled = (move for move in moves if move.label is not None)
        entries = (move[1:] for move in moves)
        return with_leftover(
            tabled(states, entries, discrete=self.model.discrete, labelled=labelled)
        )

    def _endless(self) -> NoClosedFormError:
        return NoClosedFormError(
            f"More than {min(MOST_REACHED, self.model.max_states):,} states can be reached from "
            "this start, which is the limit for a chain whose states cannot be listed. Give its "
            "variables finite ranges."
        )

    def _point(self, state: Hashable) -> Point:
        parts = self.model.setting.point(state, len(self.system.spans))
        if not all(part.is_number for part in parts):
            raise NoClosedFormError(f"The start must be a state in numbers, not {quoted(state)}.")
        if not all(x.is_Integer for x in parts) or not _known(
            self.model, self.system.contains(parts)
        ):
            raise ModelError(f"There is no state {quoted(state)}.")
        return tuple(map(int, parts))

    def _ends(self, move: Move, source: Point, target: Point) -> bool:
        pair = one(source), one(target)
        return any(
            move.label == x.label if x.pairs is None else pair in x.pairs for x in self.kinds
        )

    def _moves(self, point: Point) -> Iterator[tuple[Move, Point, Expr]]:
        for move, (enabled, rate, *parts) in self.parts.items():
            for index, last in self._indices(move, point):
                at = (*point, *index)
                if (
                    _known(self.model, enabled(at))
                    and (value := decided(rate(at), self.model.facts)) != 0
                ):
                    target = [part(at) for part in parts]
                    if not all(x.is_Integer for x in target):
                        raise NoClosedFormError(f"The target {one(target)} is no state in numbers.")
                    yield move, tuple(map(int, target)), value if last is None else last

    def _indices(self, move: Move, point: Point) -> Iterator[tuple[Point, Expr | None]]:
        """The values of `over`. Those past which every move stops come as one, with their rate."""
        if not move.over:
            yield (), None
            return
        state = tuple(map(Integer, point))
        k, low, high = (self.system.at(x, state) for x in move.over)
        if not low.is_Integer:
            raise self._endless()
        variables = self.system.variables
        formulas = (x for x in self.events if not is_function(x))
        stops = [
            self.system.at(self.model.setting.event(x, variables), move.target) for x in formulas
        ]
        enabled = self.system.at(self.system.enabled(move), state)
        for index in count(int(low)):
            rest = self.model.facts.ranging(k, S(index), high)
            if _known(self.model, index > high) or rest.decide(enabled) is False:
                return
            if rest.decide(enabled) and any(rest.decide(self.system.at(x, state)) for x in stops):
                yield (index,), summed(self.system.at(move.rate, state), k, S(index), high, rest)
                return
            if index > low + 200:
                raise self._endless()
            yield (index,), None


def few_reached(model: Model, system: RuleSystem, start: Hashable) -> Table | None:
    """The states that can be reached from one, if they are few."""
    try:
        return _Search(replace(model, max_states=_FEW), system, []).table([start])
    except NoClosedFormError:
        return None

"""Sketches of chains: all of a list, or a window on the states of rules, with dots."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import product

from sympy import Expr, S, Tuple
from sympy.core.relational import Relational
from sympy.functions import Max, Min

from symq.algebra.cases import decided
from symq.algebra.facts import Facts
from symq.chains.model import Model
from symq.chains.rules import RuleSystem, State, one
from symq.chains.showing import first_states, general_entry, roomy
from symq.chains.table import Table
from symq.distributions.setting import plain
from symq.notation.display import Sentence
from symq.publish.diagrams.sketch import Arrow, Node, Sketch, refuse_large
from symq.publish.matrices import subscripted, with_named_jumps

_WHOLE_ROW, _WHOLE_SIDE = 10, 6
_APART = 8  # between states that have dots between them


def chain_sketch(model: Model) -> Sketch:
    system = model.rules
    if system is None or (model.is_listable and _fits(model, system)):
        return _of_table(model.table)
    model, legend = with_named_jumps(model)
    assert model.rules is not None
    window = _row if len(system.spans) == 1 else _grid if len(system.spans) == 2 else _first
    nodes, facts = window(model.rules, model.facts)
    if len([x for x in nodes.values() if x.label]) < 2:
        nodes, facts = _first(model.rules, model.facts)
    arrows = [
        replace(x, label=x.label and x.label.rewritten(lambda rate: subscripted(rate, legend)))
        for x in _arrows(model, nodes, facts)
    ]
    captions = [Sentence("{}", x) for x in legend]
    if any(move.over for move in system.moves):
        captions.append(Sentence("Longer jumps are left out."))
    if all(x.cell is None for x in nodes.values()):
        captions.append(Sentence("Only the first states are shown."))
    names = {x: plain(one(x)) if node.label else x for x, node in nodes.items()}  # type: ignore[arg-type]
    arrows = [replace(x, source=names[x.source], target=names[x.target]) for x in arrows]
    return Sketch({names[x]: node for x, node in nodes.items()}, arrows, captions)


def _fits(model: Model, system: RuleSystem) -> bool:
    if not model.is_small:
        return False
    states = model.table.states.labels
    return (
        len(states) <= _WHOLE_ROW
        or len(system.spans) > 2
        or (
            len(system.spans) == 2
            and all(len(set(axis)) <= _WHOLE_SIDE + 1 for axis in zip(*states, strict=True))
        )
    )


def _of_table(table: Table) -> Sketch:
    states = table.states.labels
    refuse_large(len(states), sum(map(len, table.rows)))
    moves = [(i, j, rate) for i, row in enumerate(table.rows) for j, rate in row.items()]
    if table.discrete:
        moves += [(i, i, p) for i in range(len(table)) if (p := table.entry(i, i)) != 0]
    cells: Sequence[tuple[int, int] | None] = [None] * len(states)
    if all(isinstance(x, tuple) and len(x) == 2 and all(type(k) is int for k in x) for x in states):
        columns, rows = (sorted(set(axis)) for axis in zip(*states, strict=True))
        cells = [(columns.index(a), rows.index(b)) for a, b in states]  # type: ignore[misc, has-type]
    elif all(abs(i - j) <= 1 for i, j, _ in moves) and len(states) <= _WHOLE_ROW + 2:
        cells = [(i, 0) for i in range(len(states))]
    nodes = {x: Node(_name(x), cell) for x, cell in zip(states, cells, strict=True)}
    return Sketch(nodes, [Arrow(states[i], states[j], Sentence("{}", x)) for i, j, x in moves])


def _name(state: Hashable) -> Sentence:
    parts = state if isinstance(state, tuple) and len(state) > 1 else (state,)
    return Sentence(",".join(["{}"] * len(parts)), *parts)


def _thresholds(system: RuleSystem) -> list[Expr]:
    """The values of the one variable at which a rate or a guard changes."""
    (n,), parts = system.variables, Tuple(*(x for m in system.moves for x in (m.guard, m.rate)))
    gaps = (x.args[0] - x.args[1] for x in parts.atoms(Relational, Min, Max))
    roots = {(n - gap * gap.diff(n)).expand() for gap in gaps if gap.diff(n) in (1, -1)}
    indices = {move.over[0] for move in system.moves if move.over}
    return sorted((x for x in roots if not x.free_symbols & indices), key=str)


def _row(system: RuleSystem, facts: Facts) -> tuple[dict[Hashable, Node], Facts]:
    """Groups of neighbors, which are taken to lie far apart."""
    ((n, low, high),) = system.spans
    turns = _thresholds(system)
    jumps = any(x.over or system.shift(x) not in ((1,), (0,), (-1,)) for x in system.moves)
    near = [int(x - low) for x in turns if (x - low).is_Integer and 0 <= x - low <= 4]
    far = [
        x
        for x in turns
        if x not in (low, high)
        and not (high - x).is_Integer
        and not ((x - low).is_Integer and x - low <= 4)
        and facts.is_integer(x)
    ]
    groups = (
        [
            [
                low + k
                for k in range(
                    max([(3 if any(x.over for x in system.moves) else 4) if jumps else 1, *near])
                    + 1
                )
            ]
        ]
        if low.is_finite is not False
        else []
    )
    if not jumps or not groups:
        groups.append([n - 1, n] if len(far) == 1 else [n - 1, n, n + 1])
    if len(far) == 1:
        groups.append([far[0] + k for k in ((-1, 0, 1) if high.is_infinite else (0, 1))])
    if not high.is_infinite:
        groups.append([high - 1, high])
    facts, kept = facts.ranging(n), groups[:1]
    for group in groups[1:]:
        room = group[0] >= kept[-1][-1] + (2 if high.is_number and high.is_finite else _APART)
        tight = facts.given(
            room, *[group[-1] + 3 <= high] * (group[-1] != high and not high.is_infinite)
        )
        if not tight.impossible() and S.false not in tight.conditions:
            facts = tight
            kept.append(group)
    nodes: dict[Hashable, Node] = {}
    for i, group in enumerate([[], *kept] if low.is_infinite else kept):
        for x in (x for x in group if facts.decide(system.contains((x,))) is not False):
            nodes[(x,)] = Node(_name(x), (len(nodes), 0))
        if not group or group[-1] != high:
            nodes[f"dots {i}"] = Node(None, (len(nodes), 0))
    return nodes, facts


def _grid(system: RuleSystem, facts: Facts) -> tuple[dict[Hashable, Node], Facts]:
    facts, axes = roomy(system, facts), []
    for (_, low, high), shown in zip(system.spans, (4, 3), strict=True):
        first = S.Zero if low.has(*system.variables) else S.NegativeOne if low.is_infinite else low
        whole = (high - first).is_Integer and high - first < _WHOLE_SIDE - 1
        axes.append(
            (
                [first + k for k in range(int(high - first + 1) if whole else shown + 1)],
                99 if whole else shown,
            )
        )
    nodes: dict[Hashable, Node] = {}
    for (i, x), (j, y) in product(*(enumerate(values) for values, _ in axes)):
        right, above = i == axes[0][1], j == axes[1][1]
        if facts.decide(system.contains((x, y))) and not (right and above):
            dots = Node(None, (i, j), dots="⋯" if right else "⋮")
            nodes[(x, y)] = dots if right or above else Node(_name((x, y)), (i, j))
    return nodes, facts


def _first(system: RuleSystem, facts: Facts) -> tuple[dict[Hashable, Node], Facts]:
    facts = roomy(system, facts)
    return {x: Node(_name(one(x))) for x in first_states(system, facts, 10)}, facts


def _arrows(model: Model, nodes: dict[Hashable, Node], facts: Facts) -> Iterator[Arrow]:
    """Dots in a row stand for the hidden neighbors on both sides. Their arrows have no rates."""
    system, keys = model.rules, list(nodes)
    assert system is not None
    places: dict[State, Hashable] = {x: x for x in keys if isinstance(x, tuple)}
    for i, key in enumerate(keys):
        for side in (1, -1) if isinstance(key, str) else ():
            if 0 <= i + side < len(keys) and isinstance(beside := keys[i + side], tuple):
                places[(beside[0] - side,)] = key
    for source, here in places.items():
        for target in dict.fromkeys(_targets(system, source, model.discrete)):
            there = places.get(target)
            hidden = [nodes[x].label is None for x in (here, there) if x is not None]
            if (
                there is None
                or all(hidden)
                or (
                    any(hidden)
                    and isinstance(here if hidden[0] else there, str)
                    and abs(keys.index(here) - keys.index(there)) > 1
                )
            ):
                continue
            if facts.decide(system.contains(source) & system.contains(target)) is not False and (
                source != target or model.discrete
            ):
                rate = decided(general_entry(model, source, target, facts, corner=True), facts)
                yield from (
                    [Arrow(here, there, None if any(hidden) else Sentence("{}", rate))]
                    if rate != 0
                    else ()
                )


def _targets(system: RuleSystem, state: State, discrete: bool) -> Iterator[State]:
    yield from [state] if discrete else ()
    for move in system.moves:
        indices = [{move.over[0]: move.over[1] + k} for k in range(4)] if move.over else [{}]
        yield from (tuple(system.at(x.xreplace(k), state) for x in move.target) for k in indices)

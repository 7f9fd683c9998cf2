"""The two recursions for closed networks, written out, and the approximation of the second."""

from collections.abc import Hashable
from itertools import count
from itertools import product as all_points
from math import prod

from sympy import Add, Eq, Expr, Float, IndexedBase, S, Symbol, Tuple

from symq.algebra.tidy import product, tidy
from symq.derivation.equations import Equation
from symq.errors import ModelError, NoClosedFormError, TooLargeError
from symq.networks.convolution import Convolution, Population
from symq.networks.layout import Layout
from symq.networks.station import Node
from symq.notation.display import Sentence, Tableau
from symq.notation.quantities import entry, label

_MOST_ROWS = 3000


def _population(layout: Layout) -> Population:
    if layout.open or not all(x.population.is_Integer for x in layout.closed):
        raise ModelError("This is for a closed network whose population is a number.")
    population = tuple(int(x.population) for x in layout.closed)
    if prod(n + 1 for n in population) > _MOST_ROWS:
        raise TooLargeError(f"A table has up to {_MOST_ROWS:,} rows, which is the limit.")
    return population


def _key(point: Population) -> Expr:
    return S(point[0]) if len(point) == 1 else Tuple(*point)


def convolution_table(layout: Layout) -> Tableau:
    engine = Convolution(layout, _population(layout))
    array, columns = engine.unit, []
    for name in layout.nodes:
        array = engine.joined(array, name)
        columns.append([engine.ratio(x, engine.unit[0]) for x in array])
    rows = tuple((_key(point), *row) for point, *row in zip(engine.points, *columns, strict=True))
    title = Sentence("The normalizing constant of the stations up to each one, by population:")
    return Tableau(title, (Symbol("n"), *map(label, layout.nodes)), rows)


def _name(stem: str, layout: Layout, circuit: int, *station: Hashable) -> Expr:
    index = (*station, *layout.closed[circuit].jobs[:1] * (len(layout.closed) > 1))
    return (
        entry(IndexedBase(stem), index if len(index) > 1 else index[0]) if index else Symbol(stem)
    )


def _speeds(node: Node, most: int) -> list[Expr]:
    """With 1, 2, ... jobs, up to where they stay the same."""
    found = [node.speed_at(k) for k in range(1, max(most, 1) + 1)]
    while len(found) > 1 and found[-1] == found[-2]:
        found.pop()
    return found


def mean_value_table(layout: Layout) -> Tableau:
    """By the arrival theorem, the times follow from the network with one job less."""
    population, facts, nodes = _population(layout), layout.facts, layout.nodes
    circuits = range(len(population))
    loads = {(i, c): layout.load([layout.closed[c]], i) for i in nodes for c in circuits}
    visits = {
        (i, c): Add(*(layout.flows[x] for x in layout.places([layout.closed[c]], i)))
        for i, c in loads
    }
    empty, *points = all_points(*(range(n + 1) for n in population))
    means = {empty: dict.fromkeys(nodes, S.Zero)}
    # Where the speed varies, the law of the station is carried along, up to where it settles.
    speeds = {i: _speeds(node, sum(population)) for i, node in nodes.items() if not node.is_delay}
    laws = {empty: {i: [S.One] for i in speeds}}
    rows = []
    for point in points:
        before = {
            c: tuple(n - int(k == c) for k, n in enumerate(point)) for c in circuits if point[c]
        }

        def stretch(i: Hashable, fewer: Population) -> Expr:
            if i not in speeds:
                return S.One
            last, early = speeds[i][-1], zip(count(1), laws[fewer][i], speeds[i][:-1])
            return (1 + means[fewer][i]) / last + Add(
                *(k * p * (1 / x - 1 / last) for k, p, x in early)
            )

        times = {
            (i, c): tidy(x * stretch(i, before[c]), facts) if c in before else S.Zero
            for (i, c), x in loads.items()
        }
        flows = {
            c: tidy(point[c] / Add(*(times[i, c] for i in nodes)), facts) if c in before else S.Zero
            for c in circuits
        }
        sizes = {(i, c): tidy(flows[c] * time, facts) for (i, c), time in times.items()}
        means[point] = {i: Add(*(sizes[i, c] for c in circuits)) for i in nodes}
        laws[point] = {}
        for i, (*early, last) in speeds.items():
            work = {c: loads[i, c] * flows[c] for c in before}
            each = zip(*([work[c] * p for p in laws[x][i]] for c, x in before.items()), strict=True)
            busy = [tidy(Add(*x) / speed, facts) for x, speed in zip(each, early, strict=False)]
            # The mean speed is the work that arrives.
            idle = last - Add(
                *work.values(), *((last - x) * p for x, p in zip(early, busy, strict=False))
            )
            laws[point][i] = [tidy(idle / last, facts), *busy]
        used = [key for key in loads if visits[key] != 0]
        rows.append(
            (
                _key(point),
                *(tidy(times[key] / visits[key], facts) for key in used),
                *flows.values(),
                *(sizes[key] for key in used),
            )
        )
    used = [key for key in loads if visits[key] != 0]
    headings = [[_name(stem, layout, c, i) for i, c in used] for stem in "TL"]
    title = Sentence(
        "Mean time per visit {}, throughput {} and mean number {}, by population:",
        *map(Symbol, "TXL"),
    )
    return Tableau(
        title,
        (Symbol("n"), *headings[0], *(_name("X", layout, c) for c in circuits), *headings[1]),
        tuple(rows),
    )


def approximate_equations(layout: Layout) -> list[Equation]:
    """Schweitzer's guess: one job less lowers its own class at each station in proportion."""
    if layout.open or not all(node.is_single or node.is_delay for node in layout.nodes.values()):
        raise NoClosedFormError(
            "Approximate MVA is for closed networks of single servers and delay stations."
        )
    places = [
        (i, c)
        for c, x in enumerate(layout.closed)
        for i in layout.nodes
        if layout.load([x], i) != 0 and x.population != 0
    ]
    times, flows, sizes = [], [], []
    for c, circuit in enumerate(layout.closed):
        own = {
            i: Add(*(layout.flows[x] for x in layout.places([circuit], i)))
            for i, k in places
            if k == c
        }
        for i, visits in own.items():
            found = Add(
                *(
                    _name("L", layout, k, i) * (1 - int(k == c) / circuit.population)
                    for j, k in places
                    if j == i
                )
            )
            mean = layout.load([circuit], i) / visits
            times.append(
                (
                    _name("T", layout, c, i),
                    mean if layout.nodes[i].is_delay else product([mean, 1 + found]),
                )
            )
            sizes.append(
                (
                    _name("L", layout, c, i),
                    visits * _name("X", layout, c) * _name("T", layout, c, i),
                )
            )
        if own:
            flows.append(
                (
                    _name("X", layout, c),
                    circuit.population
                    / Add(*(v * _name("T", layout, c, i) for i, v in own.items())),
                )
            )
    return [Equation(Eq(*pair, evaluate=False)) for pair in (*times, *flows, *sizes)]


def iterated(records: list[Equation]) -> dict[Expr, Expr]:
    """The fixed point, to about ten digits."""
    values = {record.equation.lhs: Float(1) for record in records}
    for _ in range(5000):
        change = 0.0
        for name, formula in (record.equation.args for record in records):
            if not (new := formula.xreplace(values).evalf()).is_number:
                raise NoClosedFormError(
                    "The approximate equations are solved in numbers. Give the parameters values."
                )
            change, values[name] = max(change, abs(1 - values[name] / new)), new
        if change < 1e-12:
            return values
    raise NoClosedFormError("The iteration of the approximate equations does not settle.")

"""Where the nodes go. Points are complex numbers."""

import cmath
from collections.abc import Hashable, Iterator, Mapping
from itertools import accumulate, combinations

from symq.publish.diagrams.labels import Label
from symq.publish.diagrams.sketch import Sketch

Places = dict[Hashable, complex]
_LEAST_GAP = 30.0


def placements(sketch: Sketch, sizes: Mapping[Hashable, complex]) -> Iterator[Places]:
    """The one that the model's own order gives, or else several to choose from."""
    if all(node.cell is not None for node in sketch.nodes.values()):
        yield _on_cells(sketch, sizes)
        return
    links = [
        (x.source, x.target)
        for x in sketch.arrows
        if None not in (x.source, x.target) and x.source != x.target
    ]
    labels = sorted(Label.of(x.label).size.real for x in sketch.arrows if x.label)
    room = max(
        _LEAST_GAP + (26 if len(sketch.nodes) <= 5 else 12),
        (labels[len(labels) * 3 // 4] if labels else 0) + 26,
    )
    for shape in _shapes(list(sketch.nodes), links, sketch):
        pairs = list(combinations(shape, 2))
        if all(abs(shape[a] - shape[b]) > 1e-3 for a, b in pairs):
            scale = max(
                (_needed(shape[a] - shape[b], sizes[a] + sizes[b], room) for a, b in pairs),
                default=1,
            )
            yield {key: z * scale for key, z in shape.items()}


def _needed(step: complex, sizes: complex, room: float) -> float:
    unit = step / abs(step)
    return (abs(unit.real) * sizes.real / 2 + abs(unit.imag) * sizes.imag / 2 + room) / abs(step)


def _on_cells(sketch: Sketch, sizes: Mapping[Hashable, complex]) -> Places:
    cells = {key: node.cell for key, node in sketch.nodes.items() if node.cell is not None}
    columns, rows = (1 + max(axis) for axis in zip(*cells.values(), strict=True))
    widths = [
        max((sizes[x].real for x in cells if cells[x][0] == i), default=0) for i in range(columns)
    ]
    gaps, upright = [18.0] * columns, 0.0
    for arrow in sketch.arrows:
        (a, b), (c, d) = cells[arrow.source], cells[arrow.target]
        need = Label.of(arrow.label).size.real if arrow.label else None
        if need is not None and abs(a - c) == 1:
            # In a row, labels stand above and below the nodes, and may reach over them.
            overlap = (widths[a] + widths[c]) / 2 - 8 if rows == 1 else -16 - 14 * (b != d)
            gaps[min(a, c)] = max(
                gaps[min(a, c)], need - overlap * 0.6 if rows == 1 else need - overlap, _LEAST_GAP
            )
        elif need is not None and a == c:
            upright = max(upright, need)
    if rows == 1 and any(abs(cells[x.source][0] - cells[x.target][0]) != 1 for x in sketch.arrows):
        gaps = [max(gap, 46) if gap > 18 else gap for gap in gaps]  # for loops and long arcs
    if rows > 1:
        gaps = [
            max(*gaps, 2 * upright + 6, 44)
            if any(sketch.nodes[x].label for x in cells if cells[x][0] == i + 1)
            else 26
            for i in range(columns)
        ]
    steps = (gaps[i] + (widths[i] + widths[i + 1]) / 2 for i in range(columns - 1))
    xs = [0.0, *accumulate(steps)]
    height = max(x.imag for x in sizes.values())
    filled = [any(sketch.nodes[x].label for x in cells if cells[x][1] == j) for j in range(1, rows)]
    ys = [0.0, *accumulate(height + (44 if x else 22) for x in filled)]
    return {key: complex(xs[i], ys[j]) for key, (i, j) in cells.items()}


def _shapes(
    keys: list[Hashable], links: list[tuple[Hashable, Hashable]], sketch: Sketch
) -> Iterator[Places]:
    import networkx

    graph = networkx.Graph(links)
    graph.add_nodes_from(keys)
    entries = [x.target for x in sketch.arrows if x.source is None] or keys[:1]
    arcs = sum(abs(keys.index(a) - keys.index(b)) > 1 for a, b in links)
    if len(keys) <= 7 and (arcs < 2 or len(keys) > 4):
        yield {key: complex(i) for i, key in enumerate(keys)}
    layers = list(networkx.bfs_layers(graph, entries))
    layers.append([x for x in keys if not any(x in layer for layer in layers)])
    if len(keys) != 3 or any(node.note for node in sketch.nodes.values()):
        yield {
            key: complex(1.25 * i, (len(layer) - 1) / 2 - j)
            for i, layer in enumerate(layers)
            for j, key in enumerate(sorted(layer, key=keys.index))
        }
    if 3 <= len(keys) <= 14:
        order = _ring_order(keys, links)
        turn = -2 * cmath.pi / len(keys)
        yield {key: cmath.rect(1, cmath.pi / 2 + turn * (i - 0.5)) for i, key in enumerate(order)}
    for seed in range(4 if len(keys) <= 20 else 2) if len(keys) > 4 else ():
        found = networkx.spring_layout(
            networkx.convert_node_labels_to_integers(
                graph.subgraph(keys).copy(), label_attribute="key"
            ),
            seed=seed,
            iterations=300,
        )
        points = [complex(*found[i]) for i in range(len(keys))]
        # The long axis lies across the page.
        axis = cmath.sqrt(sum((z - sum(points) / len(points)) ** 2 for z in points)) or 1
        yield {
            key: z * abs(axis) / axis
            for key, z in zip(graph.subgraph(keys).copy(), points, strict=True)
        }


def _ring_order(keys: list[Hashable], links: list[tuple[Hashable, Hashable]]) -> list[Hashable]:
    """An order around a circle in which the links are short."""

    def length(order: list[Hashable]) -> int:
        steps = (abs(order.index(a) - order.index(b)) for a, b in links)
        return sum(min(step, len(order) - step) for step in steps)

    best = keys
    while True:
        moved = (
            [*(rest := [x for x in best if x != key])[:i], key, *rest[i:]]
            for key in best[1:]
            for i in range(1, len(best))
        )
        if length(better := min(moved, key=length)) >= length(best):
            return best
        best = better

"""A diagram with coordinates: each arrow and label goes where it meets the least."""

import cmath
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy

from symq.publish.diagrams.labels import EM, Label
from symq.publish.diagrams.placing import Places, placements
from symq.publish.diagrams.sketch import Arrow, Node, Sketch

Curve = tuple[complex, complex, complex, complex]  # a cubic Bezier curve
_TS = numpy.linspace(0, 1, 25)
_WEIGHTS = numpy.array([(1 - _TS) ** 3, 3 * _TS * (1 - _TS) ** 2, 3 * _TS**2 * (1 - _TS), _TS**3]).T
_COLLISION = 100.0
_PAGE = 430.0


@dataclass(frozen=True)
class Box:
    center: complex
    size: complex

    def depth(self, points: Any, margin: float = 0) -> Any:
        """How far inside each point is; negative outside."""
        gap = points - self.center
        return (
            numpy.minimum(self.size.real / 2 - abs(gap.real), self.size.imag / 2 - abs(gap.imag))
            + margin
        )

    def meets(self, other: "Box", margin: float = 0) -> bool:
        return bool(Box(self.center, self.size + other.size).depth(other.center, margin) > 0)


@dataclass(frozen=True)
class Shape:
    """A node: a circle, a box with round ends, a station, or dots."""

    box: Box
    node: Node

    @property
    def radius(self) -> float:
        return 3.0 if self.node.note else self.box.size.imag / 2

    def distance(self, points: Any) -> Any:
        gap, half = points - self.box.center, self.box.size / 2 - self.radius * (1 + 1j)
        outside = (
            numpy.maximum(abs(gap.real) - half.real, 0),
            numpy.maximum(abs(gap.imag) - half.imag, 0),
        )
        return numpy.hypot(*outside) - self.radius

    def rim(self, direction: complex) -> complex:
        steps = self.box.center + direction / abs(direction) * numpy.arange(
            0, abs(self.box.size), 0.25
        )
        return complex(steps[numpy.argmax(self.distance(steps) > 0.3)])


@dataclass
class Scene:
    shapes: dict[Hashable, Shape]
    curves: list[tuple[Curve, Arrow]] = field(default_factory=list)
    texts: list[tuple[Box, Label, bool]] = field(default_factory=list)  # with whether it is marked
    cut: tuple[complex, complex] | None = None
    cost: float = 0.0
    collisions: int = 0

    @cached_property
    def is_row(self) -> bool:
        return len({x.box.center.imag for x in self.shapes.values()}) == 1

    def bounds(self) -> tuple[complex, complex]:
        boxes = [*(x.box for x in self.shapes.values()), *(box for box, *_ in self.texts)]
        points = [box.center + side * box.size / 2 for box in boxes for side in (1, -1)]
        points += [z for curve, _ in self.curves for z in sampled(curve)] + list(self.cut or ())
        xs, ys = [z.real for z in points], [z.imag for z in points]
        return complex(min(xs), min(ys)), complex(max(xs), max(ys))


def sampled(curve: Curve) -> Any:
    return _WEIGHTS @ numpy.array(curve)


def scene_of(sketch: Sketch) -> Scene:
    sizes = _sizes(sketch)
    tried = [(_routed(sketch, sizes, places), places) for places in placements(sketch, sizes)]
    best, places = min(tried, key=lambda pair: pair[0].cost)
    for stretch in (1.2, 1.45, 1.8):
        if best.collisions:
            wider = _routed(sketch, sizes, {key: z * stretch for key, z in places.items()})
            best = min(best, wider, key=lambda scene: scene.cost)
    low, high = best.bounds()
    if sketch.cut_after is not None:
        keys = list(best.shapes)
        left, right = (best.shapes[keys[keys.index(sketch.cut_after) + k]] for k in (0, 1))
        x = left.rim(1).real * 0.8 + right.rim(-1).real * 0.2
        best.cut = complex(x, low.imag - 4), complex(x, high.imag + 4)
    y = low.imag - EM
    for label in map(Label.of, sketch.captions):
        y -= label.size.imag + 3
        best.texts.append(
            (Box(complex((low + high).real / 2, y + label.size.imag / 2), label.size), label, False)
        )
    return best


def _sizes(sketch: Sketch) -> dict[Hashable, complex]:
    """States are circles of one size, unless their names are too long for that."""
    widths = {
        key: max(Label.of(x).size.real for x in (node.label, node.note) if x)
        for key, node in sketch.nodes.items()
        if node.label
    }
    side = max(24.0, *(x + 7 for x in widths.values() if x <= 28), 0)
    return {
        key: 18 + 18j
        if key not in widths
        else complex(max(widths[key] + 16, 44), 34)
        if node.note
        else complex(side if widths[key] <= 28 else widths[key] + 14, side)
        for key, node in sketch.nodes.items()
    }


def _routed(sketch: Sketch, sizes: dict[Hashable, complex], places: Places) -> Scene:
    scene = Scene(
        {key: Shape(Box(places[key], sizes[key]), node) for key, node in sketch.nodes.items()}
    )
    pairs = {(x.source, x.target) for x in sketch.arrows}

    def length(arrow: Arrow) -> float:
        inside = arrow.source is not None and arrow.target is not None
        return abs(places[arrow.source] - places[arrow.target]) or 1e9 if inside else 1e8

    drawn: list[Any] = []
    for arrow in sorted(sketch.arrows, key=length):
        options = _curves(scene, arrow, paired=(arrow.target, arrow.source) in pairs)
        cost, curve = min(
            ((extra + _curve_cost(scene, x, arrow, drawn), x) for extra, x in options),
            key=lambda pair: pair[0],
        )
        _charge(scene, cost + min(length(arrow), 400) / 100)
        scene.curves.append((curve, arrow))
        drawn.append(sampled(curve))
    points = numpy.concatenate(drawn) if drawn else numpy.zeros(0)
    for (curve, arrow), own in zip(scene.curves, drawn, strict=True):
        if arrow.label is not None:
            label = Label.of(arrow.label)
            others = numpy.concatenate([x for x in drawn if x is not own] or [points[:0]])
            spots = _spots(curve, own, label.size, arrow)
            cost, box = min(
                ((extra + _label_cost(scene, x, points, own, others), x) for extra, x in spots),
                key=lambda pair: pair[0],
            )
            _charge(scene, cost)
            scene.texts.append((box, label, arrow.marked))
    low, high = scene.bounds()
    scene.cost += max(0, (high - low).real - _PAGE) / 6 + (high - low).imag / 40
    return scene


def _charge(scene: Scene, cost: float) -> None:
    scene.cost += cost
    scene.collisions += cost >= _COLLISION


def _curves(scene: Scene, arrow: Arrow, *, paired: bool) -> Iterator[tuple[float, Curve]]:
    """The ways to draw an arrow, each with what it costs in looks."""
    if _is_local(arrow):
        yield from _local_curves(scene, arrow)
        return
    a, b = scene.shapes[arrow.source], scene.shapes[arrow.target]
    step = b.box.center - a.box.center
    usual = (0.5 if scene.is_row else min(0.3, 24 / abs(step))) if paired else 0.0
    for bend in (usual, 0.3, 0.55, 0.8, 1.05, 1.3, *[-0.3] * (not paired), -0.55, -0.8, -1.05):
        out, back = step * cmath.rect(1, bend), -step * cmath.rect(1, -bend)
        start, end = a.rim(out), b.rim(back)
        reach = 0.36 * abs(end - start) / abs(step)
        looks = (14 if scene.is_row else 4) * abs(bend - usual) + (bend < 0) * (
            6 if scene.is_row else 0.5
        )
        yield looks, (start, start + out * reach, end + back * reach, end)


def _is_local(arrow: Arrow) -> bool:
    """Whether it is a loop, or leads from or to the outside."""
    return arrow.source is None or arrow.target in (None, arrow.source)


def _local_curves(scene: Scene, arrow: Arrow) -> Iterator[tuple[float, Curve]]:
    """Arrivals come from the left if they can, and departures go right. Loops point outward."""
    shape = scene.shapes[arrow.target if arrow.source is None else arrow.source]
    away = shape.box.center - sum(x.box.center for x in scene.shapes.values()) / len(scene.shapes)
    best = -1 if arrow.source is None else 1 if arrow.target is None else 1j
    for way in (best * cmath.rect(1, k * cmath.pi / 4) for k in range(8)):
        looks = abs(way - best) + 0.8 * (abs(way.real * way.imag) > 0.1)
        if arrow.source == arrow.target:
            left, right = (way * cmath.rect(1, side * 0.42) for side in (1, -1))
            start, end = shape.rim(left), shape.rim(right)
            outward = 0 if scene.is_row else 3 * (away / way).real / (abs(away) + 30)
            yield looks + 3 - outward, (start, start + 24 * left, end + 24 * right, end)
        else:
            a, b, c, d = (shape.rim(way) + way * k * 11 for k in range(4))
            yield looks, (d, c, b, a) if arrow.source is None else (a, b, c, d)


def _curve_cost(scene: Scene, curve: Curve, arrow: Arrow, drawn: Sequence[Any]) -> float:
    points, cost = sampled(curve), 0.0
    reach = abs(curve[0] - curve[3]) + 60
    for key, shape in scene.shapes.items():
        if (
            key not in (arrow.source, arrow.target)
            and abs(shape.box.center - points[12]) < reach + shape.box.size.real
        ):
            nearest = shape.distance(points).min()
            cost += 3 * _COLLISION if nearest < 2 else max(0, 12 - nearest) * 1.5
    if drawn:
        gaps = abs(numpy.array(drawn)[:, :, None] - points).min(axis=1)
        near = (gaps < 2.5 + abs(curve[0] - curve[3]) / 48).sum(axis=1)
        # To cross another arrow is a blemish. To run along it hides one of them.
        cost += float(numpy.where(near > 7, _COLLISION, 2.0 * near + 4 * (near > 0)).sum())
        if _is_local(arrow):
            cost += float(
                numpy.maximum(0, 14 - gaps[:, 6:19].min(axis=1)).sum()
            ) + _COLLISION * bool((gaps[:, 4:21] < 2.5).any())
    return cost


def _spots(curve: Curve, points: Any, size: complex, arrow: Arrow) -> Iterator[tuple[float, Box]]:
    """Boxes that just clear the curve, with the outside of its bend first."""
    bulge = ((points[12] - (curve[0] + curve[3]) / 2) / (curve[3] - curve[0])).imag
    for i in (12, 10, 14, 8, 16, 6, 18, 4):
        normal = 1j * (points[i + 1] - points[i - 1]) / abs(points[i + 1] - points[i - 1])
        upward = normal.imag > 1e-6 or (abs(normal.imag) <= 1e-6 and normal.real > 0)
        outside = (1 if upward else -1) if abs(bulge) < 1e-3 else 1 if bulge > 0 else -1
        reach = (abs(normal.real) * (size.real + 3) + abs(normal.imag) * size.imag) / 2 + 2
        for side in (outside,) if arrow.source == arrow.target else (outside, -outside):
            yield (
                abs(i - 12) * 0.35 + 4 * (side != outside),
                Box(complex(points[i] + side * normal * reach), size),
            )
    if arrow.source is None or arrow.target is None:
        tip, base = (curve[0], curve[3]) if arrow.source is None else (curve[3], curve[0])
        way = (tip - base) / abs(tip - base)
        reach = (abs(way.real) * size.real + abs(way.imag) * size.imag) / 2 + 3
        yield 1.0, Box(tip + way * reach, size)


def _label_cost(scene: Scene, box: Box, points: Any, own: Any, others: Any) -> float:
    cost = _COLLISION * bool((box.depth(points, -0.5) > 0).any())
    cost += _COLLISION * sum(box.meets(other, 1) for other, *_ in scene.texts)
    cost += 6 * sum(box.meets(other, 5) for other, *_ in scene.texts)
    corners = box.center + numpy.array([0, 1, -1, 1j, -1j, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]).view(
        float
    ).reshape(-1, 2) @ numpy.array([box.size.real / 2, box.size.imag / 2 * 1j])
    near = (x for x in scene.shapes.values() if box.meets(x.box))
    cost += (
        2
        * _COLLISION
        * sum(bool(x.distance(corners).min() < 0.5) or box.depth(x.box.center) > 0 for x in near)
    )
    # A label must be nearer to its own arrow than to any other.
    if len(others):
        cost += 3 * max(0.0, float(box.depth(others).max()) + 7)
    return float(cost)

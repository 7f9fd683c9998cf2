"""One scene as TikZ and as SVG."""

from collections.abc import Iterator
from functools import lru_cache
from html import escape

from symq.publish.diagrams.labels import EM, Label
from symq.publish.diagrams.scene import Curve, Scene

_MARK_TIKZ, _MARK_SVG, _TINT = "red!75!black", "#bf0000", "#fbe9e9"
_ZOOM = 1.5  # pixels for a point
_FONTS = "'Latin Modern Roman', 'CMU Serif', 'Times New Roman', Times, serif"
_FONT = f'text-anchor="middle" font-family="{_FONTS}" font-size="{EM:g}"'


def _texts(scene: Scene) -> Iterator[tuple[complex, Label, bool]]:
    for shape in scene.shapes.values():
        node, center = shape.node, shape.box.center
        if node.label is not None:
            yield center + 7j * bool(node.note), Label.of(node.label), False
        if node.note is not None:
            yield center - 7j, Label.of(node.note), False
    yield from ((box.center, label, marked) for box, label, marked in scene.texts)


def _dots(scene: Scene) -> Iterator[complex]:
    for shape in (x for x in scene.shapes.values() if x.node.label is None):
        step = 4.5 if shape.node.dots == "⋯" else 4.5j
        yield from (shape.box.center + k * step for k in (-1, 0, 1))


def _head(curve: Curve) -> tuple[Curve, list[complex]]:
    """The curve cut short, and the corners of the arrowhead that ends it."""
    tip, way = curve[3], (curve[3] - curve[2]) / abs(curve[3] - curve[2])
    corners = [tip, tip + way * (-5.5 + 2.1j), tip - way * 4, tip + way * (-5.5 - 2.1j)]
    return (*curve[:3], tip - way * 3.5), corners


def tikz(scene: Scene) -> str:
    def at(z: complex) -> str:
        return f"({z.real:.1f},{z.imag:.1f})"

    font = rf"font=\fontsize{{{EM:g}}}{{12}}\selectfont"
    lines = [rf"\begin{{tikzpicture}}[x=1pt, y=1pt, >=stealth, semithick, inner sep=0, {font}]"]
    for shape in (x for x in scene.shapes.values() if x.node.label is not None):
        box, style = shape.box, f"{_MARK_TIKZ}, fill=red!8" if shape.node.marked else "fill=white"
        if box.size.real == box.size.imag and not shape.node.note:
            lines.append(rf"\draw[{style}] {at(box.center)} circle[radius={shape.radius:.1f}];")
        else:
            corners = f"{at(box.center - box.size / 2)} rectangle {at(box.center + box.size / 2)}"
            lines.append(rf"\draw[{style}, rounded corners={shape.radius - 0.1:.1f}pt] {corners};")
    lines += [rf"\fill {at(z)} circle[radius=0.7];" for z in _dots(scene)]
    for (a, b, c, d), arrow in scene.curves:
        style = f"->, very thick, {_MARK_TIKZ}" if arrow.marked else "->"
        lines.append(rf"\draw[{style}] {at(a)} .. controls {at(b)} and {at(c)} .. {at(d)};")
    if scene.cut:
        lines.append(rf"\draw[dashed, {_MARK_TIKZ}] {at(scene.cut[0])} -- {at(scene.cut[1])};")
    for z, label, marked in _texts(scene):
        style = "text height=7pt, text depth=2pt" + f", text={_MARK_TIKZ}" * marked
        lines.append(rf"\node[{style}] at {at(z)} {{${label.latex}$}};")
    return "\n".join([*lines, r"\end{tikzpicture}"])


def svg(scene: Scene) -> str:
    """It brings its own white ground, so that it is legible on any theme."""

    def at(z: complex) -> str:
        return f"{z.real:.1f} {-z.imag:.1f}"

    low, high = scene.bounds()
    corner, size = complex(low.real - 10, high.imag + 10), high - low + 20 + 20j
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{size.real * _ZOOM:.0f}" '
        f'height="{size.imag * _ZOOM:.0f}" viewBox="{at(corner)} {at(size.conjugate())}" '
        'style="max-width: 100%; height: auto" fill="#000">',
        _rectangle(corner, size, 6, 'fill="#fff"'),
    ]
    for shape in (x for x in scene.shapes.values() if x.node.label is not None):
        fill, stroke = (_TINT, _MARK_SVG) if shape.node.marked else ("#fff", "#000")
        style, box = f'fill="{fill}" stroke="{stroke}" stroke-width="0.6"', shape.box
        lines.append(
            _rectangle(box.center - box.size.conjugate() / 2, box.size, shape.radius, style)
        )
    lines += [f'<circle cx="{z.real:.1f}" cy="{-z.imag:.1f}" r="0.8"/>' for z in _dots(scene)]
    for curve, arrow in scene.curves:
        (start, *rest), head = _head(curve)
        color, weight = (_MARK_SVG, 1.2) if arrow.marked else ("#000", 0.6)
        stroke = f'fill="none" stroke="{color}" stroke-width="{weight}"'
        lines.append(f'<path d="M{at(start)} C{" ".join(map(at, rest))}" {stroke}/>')
        lines.append(f'<path d="M{" L".join(map(at, head))} Z" fill="{color}"/>')
    if scene.cut:
        stroke = f'stroke="{_MARK_SVG}" stroke-width="0.6" stroke-dasharray="3"'
        lines.append(f'<path d="M{" L".join(map(at, scene.cut))}" {stroke}/>')
    for z, label, marked in _texts(scene):
        style = (
            f'transform="translate({at(z - 0.25j * EM)})" fill="{_MARK_SVG if marked else "#000"}"'
        )
        words, outline = escape(label.plain), None if label.words else _outline(label.latex)
        lines.append(
            f"<text {style} {_FONT}>{words}</text>"
            if outline is None
            else f'<path {style} d="{outline}"><title>{words}</title></path>'
        )
    return "\n".join([*lines, "</svg>", ""])


def _rectangle(corner: complex, size: complex, radius: float, style: str) -> str:
    place = f'x="{corner.real:.1f}" y="{-corner.imag:.1f}"'
    extent = f'width="{size.real:.1f}" height="{size.imag:.1f}" rx="{radius:.1f}"'
    return f"<rect {place} {extent} {style}/>"


@lru_cache(maxsize=1024)
def _outline(latex: str) -> str | None:
    """A formula as a centered path, set by Matplotlib in TeX's fonts.

    None if that cannot be done.
    """
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import TextPath

    font = FontProperties(family="cmr10", math_fontfamily="cm")
    source = latex.replace(r"\le ", r"\leq ").replace(r"\ge ", r"\geq ").replace(r"\ne ", r"\neq ")
    try:
        path = TextPath((0, 0), f"${source}$", size=EM, prop=font, usetex=False)
    except ValueError:
        return None
    middle = (path.vertices[:, 0].min() + path.vertices[:, 0].max()) / 2
    letters, parts = {1: "M", 2: "L", 3: "Q", 4: "C", 79: "Z"}, []
    for numbers, code in path.iter_segments(simplify=False):
        points = (f"{x - middle:.2f} {-y:.2f}" for x, y in numbers.reshape(-1, 2))
        parts.append(letters[int(code)] + ("" if letters[int(code)] == "Z" else " ".join(points)))
    return "".join(parts)

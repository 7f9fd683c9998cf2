"""Matplotlib axes as a picture: in TikZ, so that a .tex file stands alone and its fonts match."""

import io
import math
import sys
from collections.abc import Iterator
from itertools import groupby
from typing import Any
from warnings import catch_warnings, filterwarnings

from symq.errors import ModelError
from symq.notation.latex_printer import LatexPrinter
from symq.publish.prose import latex_text, with_formulas

_WIDTH, _HEIGHT = 9.5, 5.0  # cm
_DASHES = {"--": "dashed", "-.": "dash dot", ":": "dotted", "None": "only marks"}
_MOST_POINTS = 1500


def is_plot(item: Any) -> bool:
    """Without importing Matplotlib: whoever has a plot has done that."""
    return "matplotlib.axes" in sys.modules and isinstance(
        item, sys.modules["matplotlib.axes"].Axes
    )


class Plot:
    """The lines, bars, labels and legend that the axes have now."""

    def __init__(self, ax: Any) -> None:
        from matplotlib.patches import Rectangle

        if ax.images or ax.collections or not all(isinstance(x, Rectangle) for x in ax.patches):
            raise ModelError("A plot in a document has lines and bars, and nothing else.")
        self._ax = ax

    def svg(self) -> str:
        from matplotlib import rc_context

        out = io.StringIO()
        # Text stays text, so the browser finds the glyphs that Matplotlib's font lacks.
        with rc_context({"svg.hashsalt": "symq", "svg.fonttype": "none"}), catch_warnings():
            filterwarnings("ignore", "Glyph .* missing")
            self._ax.figure.savefig(out, format="svg", facecolor="white", metadata={"Date": None})
        return out.getvalue()

    def tikz(self) -> str:
        ax = self._ax
        lines = [r"\begin{tikzpicture}[font=\small]", r"\begin{scope}"]
        lines += [rf"\clip (-0.1,-0.1) rectangle ({_WIDTH + 0.1},{_HEIGHT + 0.1});", *self._marks()]
        lines += [r"\end{scope}", rf"\draw (0,{_HEIGHT}) -- (0,0) -- ({_WIDTH},0);", *self._ticks()]
        places = {
            ax.get_xlabel(): rf"[below] at ({_WIDTH / 2},{-0.55 - self._depth()})",
            ax.get_ylabel(): rf"[above, rotate=90] at (-1.1,{_HEIGHT / 2})",
            ax.get_title(): rf"[above] at ({_WIDTH / 2},{_HEIGHT + 0.1})",
        }
        lines += [rf"\node{place} {{{_words(x)}}};" for x, place in places.items() if x]
        lines += [
            rf"\node[right] at {self._spot(*x.get_position())} {{{_words(x.get_text())}}};"
            for x in ax.texts
        ]
        return "\n".join([*lines, *self._legend(), r"\end{tikzpicture}"])

    def _place(self, x: float, y: float) -> tuple[float, float]:
        self._ax.get_xlim(), self._ax.get_ylim()  # which settles automatic limits
        u, v = (self._ax.transScale + self._ax.transLimits).transform((x, y))
        # TeX's numbers are short, and what lies this far out is clipped anyway.
        return max(-9, min(9, u)) * _WIDTH, max(-9, min(9, v)) * _HEIGHT

    def _spot(self, x: float, y: float) -> str:
        return "({:.3f},{:.3f})".format(*self._place(x, y))

    def _marks(self) -> Iterator[str]:
        for bar in self._ax.patches:
            (x, y), (u, v) = bar.get_bbox().get_points()
            corners = f"{self._spot(x, y)} rectangle {self._spot(u, v)}"
            yield rf"\fill[fill={_color(bar.get_facecolor())}] {corners};"
        for line in self._ax.lines:
            to_data = line.get_transform() - self._ax.transData
            points = to_data.transform(line.get_path().vertices)
            points = points[:: len(points) // _MOST_POINTS + 1]
            for finite, run in groupby(points, lambda point: all(map(math.isfinite, point))):
                spots = [self._spot(*point) for point in run] if finite else []
                if spots:
                    yield rf"\draw[{_style(line)}] plot coordinates {{{' '.join(spots)}}};"

    def _depth(self) -> float:
        turned = (len(x.get_text()) for x in self._ax.get_xticklabels() if x.get_rotation())
        return 0.17 * max(turned, default=0)

    def _ticks(self) -> Iterator[str]:
        ax = self._ax
        for tick, x, words in _ticks_of(ax.xaxis):
            side = "left, rotate=90" if tick.get_rotation() else "below"
            spot = f"({self._place(x, ax.get_ylim()[1])[0]:.3f},0)"
            yield rf"\draw {spot} -- +(0,-0.1) node[{side}] {{{words}}};"
        for _, y, words in _ticks_of(ax.yaxis):
            spot = f"(0,{self._place(ax.get_xlim()[1], y)[1]:.3f})"
            yield rf"\draw {spot} -- +(-0.1,0) node[left] {{{words}}};"

    def _legend(self) -> Iterator[str]:
        legend = self._ax.get_legend()
        entries = zip(legend.legend_handles, legend.get_texts(), strict=True) if legend else ()
        for i, (handle, words) in enumerate(entries):
            style = (
                _style(handle)
                if hasattr(handle, "get_marker")
                else f"line width=5pt, draw={_color(handle.get_facecolor())}"
            )
            spot = f"({_WIDTH + 0.3},{_HEIGHT - 0.2 - 0.5 * i:.2f})"
            node = f"node[right, text=black] {{{_words(words.get_text())}}}"
            yield rf"\draw[{style}] {spot} -- +(0.7,0) {node};"


def _words(text: str) -> str:
    return with_formulas(text.replace("\u200b", ""), lambda x: latex_text(x.replace(r"\$", "$")))


def _ticks_of(axis: Any) -> Iterator[tuple[Any, float, str]]:
    """A number is written in full, since Matplotlib may keep a common factor elsewhere."""
    low, high = sorted(axis.get_view_interval())
    named = axis.get_scale() == "linear" and not hasattr(
        axis.get_major_formatter(), "get_useOffset"
    )
    for tick, value in zip(axis.get_ticklabels(), axis.get_ticklocs(), strict=True):
        zero = axis.get_scale() == "linear" and abs(value) < (high - low) / 10**9
        number = LatexPrinter().decimal(f"{0 if zero else value:.8g}").removeprefix(r"1 \cdot ")
        if low - (high - low) / 10**9 <= value <= high + (high - low) / 10**9:
            yield tick, value, _words(tick.get_text()) if named else f"${number}$"


def _color(color: Any) -> str:
    from matplotlib.colors import to_rgb

    red, green, blue = to_rgb(color)
    return f"{{rgb,1:red,{red:.2f};green,{green:.2f};blue,{blue:.2f}}}"


def _style(line: Any) -> str:
    color, style = _color(line.get_color()), line.get_linestyle()
    parts = [f"thick, draw={color}", _DASHES.get(style)]
    if line.get_marker() not in ("", " ", "None", None):
        parts.append(f"mark=*, mark size=1.1pt, mark options={{solid, fill={color}}}")
    return ", ".join(filter(None, parts))

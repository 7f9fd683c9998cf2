"""`draw` and `Diagram`."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from sympy import Basic, IndexedBase, S

from symq.chains.chain import Chain
from symq.chains.reversibility import Cycle
from symq.derivation.verdict import Verdict
from symq.distributions.setting import is_condition, is_function, plain
from symq.errors import ModelError, NoClosedFormError
from symq.networks.network import Network
from symq.notation.display import Rewrite, Sentence, quoted
from symq.publish import tex
from symq.publish.diagrams import drawing
from symq.publish.diagrams.labels import EM, Label
from symq.publish.diagrams.of_chains import chain_sketch
from symq.publish.diagrams.of_networks import network_sketch
from symq.publish.diagrams.scene import Scene, scene_of
from symq.publish.diagrams.sketch import Sketch
from symq.publish.saving import target_of, write_all
from symq.queues.queue import Queue

_WIDEST_LABEL = 11 * EM
_CROPPED = r"""\AtBeginDocument{\hoffset=-1in\voffset=-1in}
\newcommand{\cropped}[1]{\sbox0{\fboxrule=0pt\fboxsep=4pt\fbox{#1}}%
  \ifdefined\pdfpagewidth\pdfpagewidth=\wd0\pdfpageheight=\dimexpr\ht0+\dp0\relax
  \else\pagewidth=\wd0\pageheight=\dimexpr\ht0+\dp0\relax\fi\shipout\box0}"""


class Diagram:
    """A transition diagram, or a network. It shows itself in Jupyter.

    >>> from symq import Queue
    >>> draw(Queue("M/M/1/1"))
    A diagram:
    0 → 1:  λ
    1 → 0:  μ
    """

    def __init__(self, sketch: Sketch) -> None:
        self._sketch = sketch

    @cached_property
    def _scene(self) -> Scene:
        return scene_of(_with_legend(self._sketch))

    def tikz(self) -> str:
        """A ``tikzpicture``. It needs the packages tikz and amsmath."""
        return drawing.tikz(self._scene)

    def svg(self) -> str:
        """The same picture, without TeX."""
        return drawing.svg(self._scene)

    def save(self, path: Any) -> Path:
        r"""Write a .svg, a .pdf, or a .tex or .tikz file to ``\input``."""
        target = target_of(path, (".svg", ".tex", ".tikz", ".pdf"))
        content: str | bytes
        if (suffix := target.suffix.lower()) == ".pdf":
            content = tex.pdf(tex.standalone(rf"\cropped{{{self.tikz()}}}", _CROPPED))
        else:
            content = self.svg() if suffix == ".svg" else tex.fragment(self.tikz())
        write_all({target: content})
        return target

    def _rewritten(self, rewrite: Rewrite) -> "Diagram":
        sketch = self._sketch
        arrows = [replace(x, label=x.label and x.label.rewritten(rewrite)) for x in sketch.arrows]
        nodes = {
            key: replace(x, note=x.note and x.note.rewritten(rewrite))
            for key, x in sketch.nodes.items()
        }
        captions = [x.rewritten(rewrite) for x in sketch.captions]
        return Diagram(replace(sketch, nodes=nodes, arrows=arrows, captions=captions))

    def _repr_svg_(self) -> str:
        return self.svg()

    def __repr__(self) -> str:
        names = {key: str(x.label) for key, x in self._sketch.nodes.items()} | {None: "outside"}
        lines = (
            f"{names[x.source]} → {names[x.target]}:  {x.label}"
            for x in self._sketch.arrows
            if x.label
        )
        return "\n".join(["A diagram:", *lines, *map(str, self._sketch.captions)])


def draw(model: Any, *, cut: Any = None, cycle: Any = None) -> Diagram:
    """The diagram of a chain, of the chain of a queue, or of a network.

    Parameters
    ----------
    cut : the states on one side of a cut to highlight. In a row, one state stands for all up to it.
    cycle : states, or a verdict of `reversibility`. True highlights the chain's failing cycle.

    >>> from symq import Queue
    >>> "tikzpicture" in draw(Queue("M/M/1")).tikz()
    True
    """
    if isinstance(model, Network):
        sketch = network_sketch(model._layout)
    else:
        model = _chain_of(model)
        sketch = chain_sketch(model._model)
    if cut is not None:
        sketch = _with_cut(sketch, _side(model, sketch, cut))
    if cycle is not None and cycle is not False:
        sketch = _with_cycle(
            sketch, model.reversibility() if cycle is True and isinstance(model, Chain) else cycle
        )
    return Diagram(sketch)


def _chain_of(model: Any) -> Chain:
    if isinstance(model, Chain):
        return model
    if not hasattr(model, "chain"):
        raise ModelError(f"draw takes a chain, a queue or a network, not a {type(model).__name__}.")
    for at in ("time", "departure", "arrival") if isinstance(model, Queue) else ():
        with suppress(NoClosedFormError):
            return model.chain(at)  # type: ignore[no-any-return]
    return model.chain()  # type: ignore[no-any-return]


def _shown(sketch: Sketch, state: Any) -> Hashable:
    for key, node in sketch.nodes.items():
        if node.label is not None and (
            key == plain(state) or (isinstance(key, Basic) and str(key) == str(state))
        ):
            return key
    raise ModelError(f"The state {quoted(state)} is not in the diagram.")


def _side(model: Any, sketch: Sketch, cut: Any) -> set[Hashable]:
    keys = [key for key, node in sketch.nodes.items() if node.label is not None]
    if isinstance(cut, list | set | frozenset):
        return {_shown(sketch, state) for state in cut}
    if is_function(cut):
        return {key for key in keys if cut(key)}
    if isinstance(cut, Basic) and is_condition(cut) and (system := model._model.rules) is not None:
        states = {
            key: tuple(map(S, key if isinstance(key, tuple) else (key,)))
            for key in sketch.nodes
            if not isinstance(key, str)
        }
        return {key for key, state in states.items() if system.at(cut, state) is S.true}
    order, key = list(sketch.nodes), _shown(sketch, cut)
    return set(order[: order.index(key) + 1]) if _is_row(sketch) else {key}


def _is_row(sketch: Sketch) -> bool:
    return all(x.cell is not None and x.cell[1] == 0 for x in sketch.nodes.values())


def _with_cut(sketch: Sketch, side: set[Hashable]) -> Sketch:
    order = list(sketch.nodes)
    arrows = [replace(x, marked=(x.source in side) != (x.target in side)) for x in sketch.arrows]
    if _is_row(sketch) and side == set(order[: len(side)]) and 0 < len(side) < len(order):
        return replace(sketch, arrows=arrows, cut_after=order[len(side) - 1])
    nodes = {key: replace(x, marked=key in side) for key, x in sketch.nodes.items()}
    return replace(sketch, nodes=nodes, arrows=arrows)


def _with_cycle(sketch: Sketch, cycle: Any) -> Sketch:
    found = cycle.witness if isinstance(cycle, Verdict) else cycle
    if not isinstance(found, Cycle | list | tuple):
        raise ModelError(
            "There is no failing cycle to show. Give a list of states, or a verdict with one."
        )
    states = [_shown(sketch, x) for x in (found.cycle if isinstance(found, Cycle) else found)]
    links = {frozenset(pair) for pair in zip(states, [*states[1:], *states[:1]], strict=True)}
    arrows = [
        replace(x, marked=x.marked or frozenset((x.source, x.target)) in links)
        for x in sketch.arrows
    ]
    nodes = {key: replace(x, marked=x.marked or key in states) for key, x in sketch.nodes.items()}
    return replace(sketch, nodes=nodes, arrows=arrows)


def _with_legend(sketch: Sketch) -> Sketch:
    """A long rate gets a name, and is spelled out under the picture."""
    wide = dict.fromkeys(
        x.label for x in sketch.arrows if x.label and Label.of(x.label).size.real > _WIDEST_LABEL
    )
    names = {label: Sentence("{}", IndexedBase("r")[k]) for k, label in enumerate(wide, 1)}
    arrows = [
        replace(x, label=names.get(x.label, x.label) if x.label else None) for x in sketch.arrows
    ]
    legend = [Sentence("{} = {}", name, label) for label, name in names.items()]
    return replace(sketch, arrows=arrows, captions=[*legend, *sketch.captions])

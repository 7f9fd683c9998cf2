"""What a diagram shows, before anything has a place."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from symq.errors import TooLargeError
from symq.notation.display import Sentence

MOST_NODES, MOST_ARROWS = 64, 240


@dataclass(frozen=True)
class Node:
    """`cell` is its column and row, where the model has an order. Dots have no `label`."""

    label: Sentence | None
    cell: tuple[int, int] | None = None
    note: Sentence | None = None  # a second line, which makes it a station
    dots: str = "⋯"
    marked: bool = False


@dataclass(frozen=True)
class Arrow:
    """From or to None is from or to the outside."""

    source: Hashable
    target: Hashable
    label: Sentence | None
    marked: bool = False


@dataclass(frozen=True)
class Sketch:
    nodes: Mapping[Hashable, Node]
    arrows: Sequence[Arrow]
    captions: Sequence[Sentence] = ()
    cut_after: Hashable = None  # in a row, the node to the left of a dashed line


def refuse_large(nodes: int, arrows: int = 0) -> None:
    if nodes > MOST_NODES or arrows > MOST_ARROWS:
        raise TooLargeError(
            f"A diagram has up to {MOST_NODES} states and {MOST_ARROWS} arrows, which is the "
            "limit. Draw a part, with restricted(event)."
        )

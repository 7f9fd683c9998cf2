"""Which states lead to which. A symbolic rate counts as positive."""

from collections import deque
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

Graph = Sequence[Mapping[int, Any]]
Node = TypeVar("Node", bound=Hashable)


def reached(graph: Any, starts: Iterable[Node], stops: Iterable[Node] = ()) -> dict[Node, Node]:
    """The states reached without going on from `stops`, nearest first, each with the one before."""
    before = {start: start for start in starts}
    ends, queue = set(stops), deque(before)
    while queue:
        if (i := queue.popleft()) not in ends:
            for j in graph[i]:
                if j not in before:
                    before[j] = i
                    queue.append(j)
    return before


def path_to(state: int, before: Mapping[int, int]) -> list[int]:
    """The way that `reached` found, from the start to `state`."""
    path = [state]
    while before[path[-1]] != path[-1]:
        path.append(before[path[-1]])
    return path[::-1]


def classes(rows: Graph, columns: Graph) -> list[list[int]]:
    """The communicating classes, in the order of their first states."""
    if len(reached(rows, [0])) == len(reached(columns, [0])) == len(rows):
        return [list(range(len(rows)))]
    import networkx

    graph = networkx.DiGraph({i: list(row) for i, row in enumerate(rows)})
    return sorted(map(sorted, networkx.strongly_connected_components(graph)))


def closed_classes(rows: Graph, columns: Graph) -> list[list[int]]:
    """The classes that are never left."""
    found = ((members, set(members)) for members in classes(rows, columns))
    return [members for members, inside in found if all(inside >= rows[i].keys() for i in members)]

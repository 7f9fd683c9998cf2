"""Listing the integer points of a region."""

from collections.abc import Iterator, Sequence
from math import inf

from sympy import And, Eq, Ge, Gt, Le, Lt, S, Symbol, ilcm
from sympy.logic.boolalg import Boolean

from symq.algebra.tabulation import Point, tabulated

_Row = tuple[list[int], int]  # coefficients . point + constant >= 0
_Box = list[list[float]]


class Lattice:
    """The integer points at which `region` holds, in lexicographic order."""

    def __init__(self, region: Boolean, variables: Sequence[Symbol]) -> None:
        self._holds = tabulated(region, variables)
        self._rows = [row for part in And.make_args(region) for row in _rows(part, variables)]
        self._box = _narrowed([[-inf, inf] for _ in variables], self._rows)
        bounded = all(abs(end) != inf for ends in self._box for end in ends)
        self.is_listable: bool = bounded and region.free_symbols <= set(variables)

    def __iter__(self) -> Iterator[Point]:
        return self._points((), self._box)

    def _points(self, start: Point, box: _Box) -> Iterator[Point]:
        place = len(start)
        for value in range(int(box[place][0]), int(box[place][1]) + 1):
            point = (*start, value)
            if len(point) < len(box):
                fixed: _Box = [[x, x] for x in point]
                yield from self._points(point, _narrowed(fixed + box[len(point) :], self._rows))
            elif self._holds(point) is S.true:
                yield point


def _rows(condition: Boolean, variables: Sequence[Symbol]) -> Iterator[_Row]:
    """The linear inequalities that `condition` amounts to, if any."""
    if not isinstance(condition, Eq | Lt | Le | Gt | Ge):
        return
    equal = isinstance(condition, Eq)
    gap = condition.lhs - condition.rhs if equal else condition.gts - condition.lts
    terms = gap.expand().as_coefficients_dict()
    if terms.keys() <= {S.One, *variables} and all(x.is_Rational for x in terms.values()):
        scale = ilcm(1, *(x.q for x in terms.values()))
        *slopes, constant = (int(terms.get(x, 0) * scale) for x in (*variables, S.One))
        yield slopes, constant - int(isinstance(condition, Lt | Gt))
        if equal:
            yield [-slope for slope in slopes], -constant


def _narrowed(box: _Box, rows: list[_Row]) -> _Box:
    """A smaller box around the same points: each row bounds a variable through the others."""
    box = [list(ends) for ends in box]
    for _ in range(len(box) + 1):
        for slopes, constant in rows:
            for i in (i for i, slope in enumerate(slopes) if slope):
                others = (a * box[j][a > 0] for j, a in enumerate(slopes) if a and j != i)
                if (most := constant + sum(others)) == inf:
                    continue
                if slopes[i] > 0:
                    box[i][0] = max(box[i][0], -(most // slopes[i]))
                else:
                    box[i][1] = min(box[i][1], most // -slopes[i])
    return box

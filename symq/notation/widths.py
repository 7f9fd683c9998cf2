"""About how wide a formula is, in em, from the LaTeX that symq writes."""

import re
from collections.abc import Iterator

_TOKEN = re.compile(r"\\(?:begin|end)\{\w+\}|\\\\(?:\[\w+\])?|\\[a-zA-Z]+|\\?.", re.DOTALL)
_RELATIONS = {"=", "<", ">", r"\le", r"\ge", r"\ne", r"\approx", r"\to"}
_WIDTHS = (
    dict.fromkeys([" ", "\n", r"\displaystyle", r"\mathrm", r"\mathit", r"\operatorname"], 0.0)
    | dict.fromkeys([r"\left", r"\right", r"\,"], 0.2)
    | dict.fromkeys([*"()[]!|.,;ijlt'", "\\ "], 0.38)
    | dict.fromkeys([*"mwMNKW", r"\sqrt"], 0.9)
    | dict.fromkeys([*"+-", r"\cdots", r"\dots", r"\quad", r"\ln"], 1.2)
    | dict.fromkeys([r"\min", r"\max", r"\qquad"], 1.9)
)
_SCRIPT = 0.75


def width(latex: str) -> float:
    return _row(iter(_TOKEN.findall(latex)), 1.0)


def _row(tokens: Iterator[str], scale: float, *, words: bool = False) -> float:
    """Up to the end of the group. A table is as wide as the widest cells of its columns."""
    columns, column, total = [0.0], 0, 0.0
    for token in tokens:
        if token == "}" or token.startswith(r"\end"):
            break
        if token == "&" or token.startswith("\\\\"):
            columns[column], total = max(columns[column], total), 0.0
            column = column + 1 if token == "&" else 0
            columns += [0.0] * (column == len(columns))
        else:
            total += (
                (0.33 if token == " " else 0.5) * scale if words else _part(token, tokens, scale)
            )
    columns[column] = max(columns[column], total)
    return sum(columns) + len(columns) - 1


def _part(token: str, tokens: Iterator[str], scale: float) -> float:
    def argument(size: float) -> float:
        return _part(next(tokens, " "), tokens, size)

    if token == "{":
        return _row(tokens, scale)
    if token.startswith(r"\begin"):
        if "array" in token:
            argument(scale)
        return _row(tokens, scale) + (0 if "aligned" in token else 1.6)
    if token in (r"\frac", r"\tfrac", r"\binom"):
        return max(argument(scale), argument(scale)) + (1.5 if token == r"\binom" else 0.3)
    if token in (r"\sum", r"\prod"):
        limits = [argument(scale), argument(scale)]  # or the lower limit and the first factor
        return max(1.5, *limits) + 0.3
    if token in "^_":
        return argument(max(scale * _SCRIPT, 0.5))
    if token == r"\text":
        next(tokens, None)
        return _row(tokens, scale, words=True)
    if scale < 1 and (token in _RELATIONS or token in "+-"):
        return 0.8 * scale
    usual = 1.35 if token in _RELATIONS else 0.76 if token.isupper() else 0.54
    return _WIDTHS.get(token, usual) * scale

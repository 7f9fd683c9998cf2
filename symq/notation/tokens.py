"""Plain, Unicode and LaTeX text as one stream of tokens."""

import re
import unicodedata
from collections.abc import Iterator
from difflib import get_close_matches
from typing import NamedTuple

from symq.errors import ParseError
from symq.notation.functions import FUNCTIONS
from symq.notation.names import GREEK, LETTER_NAMES, SUBSCRIPTS, SUPERSCRIPTS, VARIANTS


class Token(NamedTuple):
    """`kind` is number, word (bare letters), name (known to be one name), upright, sign or end."""

    kind: str
    text: str
    position: int
    spaced: bool = False  # whether white space comes before it


def _synonyms(table: dict[str, str]) -> dict[str, str]:
    return {
        spelling: sign for sign, others in table.items() for spelling in [*others.split(), sign]
    }


_SIGNS = _synonyms(
    {
        "-": "− – ‐",
        "*": r"· × ⋅ ∗ • \cdot \times \ast",
        "/": r"÷ ⁄ ∕ \div",
        "^": "**",
        "=": "==",
        "!=": r"≠ \ne \neq",
        "<": r"\lt",
        ">": r"\gt",
        "<=": r"≤ ⩽ \le \leq \leqslant",
        ">=": r"≥ ⩾ \ge \geq \geqslant",
        "and": r"∧ \land \wedge",
        "or": r"∨ \lor \vee",
        "not": r"¬ \neg \lnot",
        "|": r"\lvert \rvert \vert",
        "⌊": r"\lfloor",
        "⌋": r"\rfloor",
        "⌈": r"\lceil",
        "⌉": r"\rceil",
        "for": r"∀ \forall",
        r"\tilde": r"\widetilde",
        r"\bar": r"\overline",
        "≈": r"\approx",
        "…": r"\dots \ldots \cdots ⋯",
        "'": "′",
        "%": r"\%",
        "∞": r"\infty",
        "√": r"\sqrt",
        "∑": r"\sum",
        "∏": r"\prod",
        "∫": r"\int",
        r"\frac": r"\dfrac \tfrac \cfrac",
        r"\binom": r"\dbinom \tbinom",
    }
    | dict.fromkeys(
        [*"+!()[]{}_,;:&", r"\{", r"\}", "\\\\", r"\underline", r"\choose", r"\over"], ""
    )
)
_SKIPPED = re.compile(
    r"(?:[\s~$\u200b\ufeff]|(?<=\\\\)\[[\d.]+(?:ex|em|pt)\]|\\[,;:! \[\]()]|\\(?:left|right)\."
    r"|\\(?:left|right|[bB]igg?[lr]?|q?quad|displaystyle|textstyle|limits|boxed|nonumber)(?![a-zA-Z]))+"
)
_FULL_STOP = re.compile(rf"\.(?:{_SKIPPED.pattern}+)?\Z")
_NUMBER = re.compile(r"(?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+)(?:[eE][-+]?[0-9]+(?![\w.]))?")
_MATH_LETTERS = re.compile("[\U0001d400-\U0001d7ff\u210e]")
_WORD = re.compile(r"[A-Za-zÀ-ÖØ-öø-ɏ]+[0-9]*")
_BRACED = re.compile(r"\\(begin|end|text|textrm|mathrm|mathit|mathbb|operatorname)\s*\{([^{}]*)\}")
_COMMAND = re.compile(r"\\(?:[a-zA-Z]+|.)", re.DOTALL)
_FRACTIONS = {"½": "1 2", "⅓": "1 3", "⅔": "2 3", "¼": "1 4", "¾": "3 4"}
_KEYWORDS = ("and", "or", "not", "if", "for", "otherwise", "else")


def tokenize(text: str) -> list[Token]:
    """The tokens of `text`, closed by one of kind ``end``."""
    # Word processors set formulas in letters of their own.
    text = _MATH_LETTERS.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)
    tokens: list[Token] = []
    position = 0
    while True:
        gap = _SKIPPED.match(text, position)
        position = gap.end() if gap else position
        if position == len(text) or _FULL_STOP.match(text, position):
            return [*tokens, Token("end", "", position)]
        length, found = _next(text, position)
        spaced = bool(gap) and not gap[0].startswith(r"\left")  # type: ignore[index]
        tokens += [Token(*t, position, spaced and not i) for i, t in enumerate(found)]
        position += length


def _next(text: str, start: int) -> tuple[int, list[tuple[str, str]]]:
    """How many characters the next token takes, and the kinds and texts it stands for."""
    character = text[start]
    if match := _NUMBER.match(text, start):
        return len(match[0]), [("number", match[0])]
    if text.startswith("...", start):
        return 3, [("sign", "…")]
    if match := _WORD.match(text, start):
        return len(match[0]), [("sign" if match[0] in _KEYWORDS else "word", match[0])]
    if match := _BRACED.match(text, start):
        return len(match[0]), [_braced(match[1], match[2].strip())]
    if match := _COMMAND.match(text, start):
        return _command(match[0], text, start)
    if character in "ΣΠ" and re.match(r"_\{[^{}]*[=:]", text[start + 1 : start + 40]):
        return 1, [("sign", "∑" if character == "Σ" else "∏")]
    if character in LETTER_NAMES:
        digits = re.match("[0-9]*", text[start + 1 : start + 9])[0]  # type: ignore[index]
        return 1 + len(digits), [("name", LETTER_NAMES[character] + digits)]
    if character in _FRACTIONS:
        top, bottom = _FRACTIONS[character].split()
        return 1, [("sign", "("), ("number", top), ("sign", "/"), ("number", bottom), ("sign", ")")]
    for sign, table in (("^", SUPERSCRIPTS), ("_", SUBSCRIPTS | {"₊": "+", "₋": "-"})):
        if run := "".join(_run(text, start, table)):
            inner = [(token.kind, token.text) for token in tokenize(run)[:-1]]
            return len(run), [("sign", sign), ("sign", "{"), *inner, ("sign", "}")]
    for spelling in (text[start : start + 2], character):
        # In "n!=3" the sign is "!=", but "n!==3" ends with a factorial.
        if spelling in _SIGNS and not text.startswith("!==", start, start + len(spelling) + 1):
            return len(spelling), [("sign", _SIGNS[spelling])]
    raise ParseError(f"The character {character!r} has no meaning in a formula.", text, start)


def _run(text: str, start: int, table: dict[str, str]) -> Iterator[str]:
    while start < len(text) and text[start] in table:
        yield table[text[start]]
        start += 1


def _braced(command: str, content: str) -> tuple[str, str]:
    if command in ("begin", "end"):
        return command + "s", content
    if content in _KEYWORDS:
        return "sign", content
    if command == "mathit":
        return "name", content
    return "upright", content


def _command(command: str, text: str, start: int) -> tuple[int, list[tuple[str, str]]]:
    name = command[1:]
    if command in _SIGNS:
        return len(command), [("sign", _SIGNS[command])]
    if name in GREEK or name in VARIANTS:
        return len(command), [("name", VARIANTS.get(name, name))]
    if name in FUNCTIONS:
        return len(command), [("upright", name)]
    known = [*GREEK, *FUNCTIONS, *(sign[1:] for sign in _SIGNS if sign.startswith("\\"))]
    close = get_close_matches(name[:40], known, 1, 0.82)
    hint = f" Did you mean \\{close[0]}?" if close else ""
    raise ParseError(f"Unknown command {command[:40]}.{hint}", text, start)

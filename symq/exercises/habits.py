"""Habits of writing that are undone before a text is read."""

import re
from collections.abc import Iterator

from symq.errors import ParseError

_GROUP = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}")
_LAYOUT = re.compile(r"\\(?:left|right|\[|\(|(?=[{}])|begin\{(?:equation|align)\w*\*?\})")
_NAME = re.compile(r"(?:\\?[^\W\d_]+\d*|_\\?\w*|\^\*?(?![\w\\])|[\s'′*:$&₀-₉ₐ-ₜᵢⱼ̄]|\\[,;\[(])++")
_OPERATOR = re.compile(
    r"\\(?:[dt]?frac|sqrt|sum|prod|int|[dt]?binom|begin|cdot|times)"
    r"|\b(?:exp|log|ln|sqrt|[mM]in|[mM]ax)\b|\w\s*\*\s*\w"
)
_COMMA = re.compile(r",([0-9]+)(?![.,]?[0-9])")
_CALL = re.compile(r"(?<!\\frac)(?<!\\left)(?<=\w)$")
_MIXED = re.compile(r"(?<![\w.^}])(\d+) ?(?:[½⅓⅔¼¾]|\\[dt]?frac ?(?:\{\d+\}\{\d+\}|\d\d))")
_NUMBERING = re.compile(r"^[ \t]*(?:\(\d+\)|\d+[.)])(?=[ \t]+[^-+*/^=\s])|\\tag\{[^{}]*\}", re.M)
_TRANSPOSED = re.compile(r"(?<=[)\]}])(?:\^\{?(?:T|\\top)\}?|ᵀ|')\s*$")


def blanked(pattern: re.Pattern[str], text: str) -> str:
    """With spaces in place of the matches, so that positions stay as they were."""
    return pattern.sub(lambda found: " " * len(found[0]), text)


def without_numbering(text: str) -> str:
    return blanked(_NUMBERING, text)


def refuse_mixed_numbers(text: str) -> None:
    if found := _MIXED.search(text):
        words = f"This is ambiguous. Write {found[1]} + or {found[1]} * before the fraction."
        raise ParseError(words, text, found.end(1))


def split_label(text: str) -> tuple[str, str]:
    """A name in front, as in ``E[W] =`` or ``P(N = 0) ≈``, and the text with blanks for it."""
    for sign in re.finditer(r"(?<![<>!=])(?:==?|≈|\\approx)", text[:120]):
        head = label = _LAYOUT.sub("", text[: sign.start()])
        while (bare := _GROUP.sub(" ", head)) != head:
            head = bare
        if not re.search(r"[(\[{]", head):
            named = re.search(r"\w", head) and _NAME.fullmatch(head) and not _OPERATOR.search(head)
            if not named and label.strip(" $&"):
                break
            kept = re.match(r"\W*begin\{\w+\*?\}", text)
            return label, (kept[0] if kept else "").ljust(sign.end()) + text[sign.end() :]
    return "", text


def other_readings(text: str, *, table: bool) -> Iterator[str]:
    """What may be meant by a text that cannot be read as it stands."""
    if table:
        yield (text := blanked(_TRANSPOSED, text))
        yield _as_table(split_label(text)[1])
        yield re.sub(r"(\w+)\s*:", r"pi_{\1} =", text.strip("{} "))
    yield re.sub(r"(?<=[\w)])\s*\n", ";", text.strip())
    pointed = _with_points(text)
    yield pointed.replace(";", ",") if table else pointed


def _as_table(text: str) -> str:
    """The matrices of NumPy and MATLAB, and one value on each line."""
    bare = re.sub(r"^(?:np\.)?array\((.*)\)$", r"\1", text.strip(), flags=re.S)
    rows = [row.strip(" ,") for row in re.split(r"[;\n\[\]]", bare) if row.strip(" ,")]
    if any("," in row for row in rows) and not bare.startswith("["):
        return text
    # Spaces part the entries only where they cannot be inside one.
    spaced = all(re.fullmatch(r"(?:-?[\d.]+(?:/\d+|e[-+]?\d+)?(?: +|$))++", row) for row in rows)
    rows = [", ".join(row.split()) if spaced else row for row in rows]
    return "[" + ", ".join(re.sub(r"(?<=\d)\.(?!\d)", "", f"[{row}]") for row in rows) + "]"


def _with_points(text: str) -> str:
    """With a point for each comma that can only be a decimal comma."""
    text = re.sub(r"(?<=\d)\{,\}(\d+)", r".\1  ", text)
    calls, result = [False], list(text)
    for i, character in enumerate(text):
        if character in "([{":
            calls.append(bool(_CALL.search(text[max(0, i - 6) : i])))
        elif character in ")]}" and len(calls) > 1:
            calls.pop()
        elif character == "," and not calls[-1] and (found := _COMMA.match(text, i)):
            before = re.search(r"(?<![\w.,])\d+$", text[max(0, i - 30) : i])
            if before and len(found[1]) == 3 and len(before[0]) <= 3 and before[0][0] != "0":
                a, b = before[0], found[1]
                raise ParseError(f"This is ambiguous. Write {a}{b} or {a}.{b}.", text, i)
            # In 1/2,1/2 the comma parts two values.
            is_list = "/" in text[max(0, i - 6) : i] and text[found.end() : found.end() + 1] == "/"
            result[i] = "." if before and not is_list else ","
    return "".join(result)

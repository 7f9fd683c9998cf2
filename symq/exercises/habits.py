"""Habits of writing that are undone before a text is read. Positions stay as they were."""

import re

from symq.errors import ParseError

_COMMA = re.compile(r",([0-9]+)(?![.,]?[0-9])")
_GROUP = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}")
_NAME = re.compile(r"(?:\\?[^\W\d_]+\d*|_\\?\w*|\^\*?(?![\w\\])|[\s'′*:$&₀-₉ₐ-ₜᵢⱼ̄]|\\[,;\[(])++")
_OPERATOR = re.compile(
    r"\\(?:[dt]?frac|sqrt|sum|prod|int|[dt]?binom|begin|cdot|times)|\b(?:exp|log|ln|sqrt|[mM]in|[mM]ax)\b|\w\s*\*\s*\w"
)


def without_name(text: str) -> str:
    """`text` with blanks in place of a name in front, such as ``E[W] =`` or ``P(N = 0) ≈``."""
    for sign in re.finditer(r"(?<![<>!=])(?:==?|≈|\\approx)", text[:120]):
        head = re.sub(
            r"\\(?:left|right|\[|\(|begin\{(?:equation|align)\w*\*?\})", "", text[: sign.start()]
        )
        while (bare := _GROUP.sub(" ", head)) != head:
            head = bare
        if not re.search(r"[(\[{]", head):
            named = not head.strip(" $&") or (_NAME.fullmatch(head) and not _OPERATOR.search(head))
            kept = re.match(r"\W*begin\{\w+\*?\}", text)
            start = kept[0] if kept else ""
            return start.ljust(sign.end()) + text[sign.end() :] if named else text
    return text


def with_points(text: str) -> str:
    """`text` with a point for each comma that can only be a decimal comma."""
    text = re.sub(r"(?<=\d)\{,\}(\d+)", r".\1  ", text)
    calls, result = [False], list(text)
    for i, character in enumerate(text):
        if character in "([{":
            calls.append(
                bool(re.search(r"(?<!\\frac)(?<!\\left)(?<=\w)$", text[max(0, i - 6) : i]))
            )
        elif character in ")]}" and len(calls) > 1:
            calls.pop()
        elif character == "," and not calls[-1] and (found := _COMMA.match(text, i)):
            before = re.search(r"(?<![\w.,])\d+$", text[max(0, i - 30) : i])
            if before and len(found[1]) == 3 and len(before[0]) <= 3 and before[0][0] != "0":
                a, b = before[0], found[1]
                raise ParseError(f"This is ambiguous. Write {a}{b} or {a}.{b}.", text, i)
            result[i] = "." if before else ","
    return "".join(result)

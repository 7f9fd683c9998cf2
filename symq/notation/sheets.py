"""Cells from a text file, as spreadsheets save it."""

import codecs
import csv
import io
import os
import re
import unicodedata
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from sympy import Expr, S

from symq.errors import ModelError, ParseError
from symq.notation.inputs import Vocabulary
from symq.notation.names import GREEK

_MOST_BYTES, _MOST_CELLS = 20_000_000, 4_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MONTH = "jan|feb|m[aä]r|mrz|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
_DATE = re.compile(
    rf"\d+[-. /]+(?:{_MONTH})\w*\.?(?:[-. /]\d+)?|(?:{_MONTH})[-. ]\d+|\d+([-./])\d+\1\d+(?: .*)?",
    re.I,
)
_NO_VALUE = re.compile(r"#.*|n/?a|nan|null|none|err:\d+|true|false", re.I)
_BESIDE_A_NUMBER = re.compile(r"(?<![\\\w])([a-zA-Z]{3,})\.? \d|\d ([a-zA-Z]{3,})(?![\w(])")
_GROUPED = re.compile(r"(?<![\d.,])([1-9]\d{0,2})([.,])(\d{3})(?![\d.,])")


@dataclass(frozen=True)
class Cell:
    """It is true if it is not empty. Its `name` is such as B3."""

    text: str
    name: str

    def __bool__(self) -> bool:
        return bool(self.text)

    @property
    def label(self) -> Hashable:
        whole = re.fullmatch(r"(0|-?[1-9][0-9]{0,15})(?:[.,]0+)?", self.text)
        return int(whole[1]) if whole else self.text

    @property
    def gist(self) -> Hashable:
        """What slips in typing a word leave alone. Short names such as a and A stay apart."""
        word = unicodedata.normalize("NFKC", self.text).casefold().rstrip(".")
        return word if len(word) > 2 and word.isalpha() else self.label

    @property
    def is_number(self) -> bool:
        return bool(re.fullmatch(r"[-+−]?[\d.,/eE-]*\d ?%?", self.text))

    @property
    def formula(self) -> str:
        """With decimal points, and without what makes a spreadsheet take it as text."""
        text = self.text.lstrip("'=")
        return text if re.search(r"\w\(", text) else re.sub(r"(?<=\d),(?=\d)", ".", text)


@dataclass(frozen=True)
class Sheet:
    """Rows of one length. `decimal` is the decimal sign that the file shows, if it shows one."""

    name: str
    rows: list[list[Cell]]
    decimal: str | None

    def value(self, cell: Cell) -> Expr:
        if cell.text in ("", "0", "-", "–", "—"):
            return S.Zero
        start = f'Cell {cell.name} holds "{cell.text[:40]}"'
        if _DATE.fullmatch(cell.text):
            raise ModelError(
                f"{start}, a date. Spreadsheets turn 1/2 into one: format the cell as text."
            )
        if _NO_VALUE.fullmatch(cell.text):
            raise ModelError(f"{start}, which is no value. For a formula, format the cell as text.")
        if (
            (found := _GROUPED.search(cell.text))
            and found[2] != self.decimal
            and (found[2] == "," or self.decimal)
        ):
            raise ModelError(
                f"{start}, which is ambiguous. Write {found[1]}{found[3]}, or "
                f"{found[1]}{found[2]}{found[3]}0."
            )
        remarks = (x for found in _BESIDE_A_NUMBER.findall(cell.text) for x in found if x)
        for word in (x for x in remarks if x not in ("lam", *GREEK)):
            raise ModelError(f'{start}. Remove "{word}", or if it is a factor, write * before it.')
        try:
            return Vocabulary().expression(cell.formula, f"Cell {cell.name}")
        except ParseError as error:
            raise ModelError(f"{start}. {error.args[0]}") from None

    def tables(self) -> Iterator[list[list[Cell]]]:
        """The rectangles that may be the data, without titles and notes.

        A blank row or column may be a margin, or may be all zeros.
        """
        seen = set()
        for rows in ([row for row in self.rows if any(row)], self.rows):
            sparse = [_may_be_a_note(row) for row in rows]
            above, below = (min([*x, False].index(False), 8) for x in (sparse, sparse[::-1]))
            for first, last in product(range(above, -1, -1), range(below, -1, -1)):
                part = rows[first : len(rows) - last]
                for columns in _column_choices(part):
                    if (key := (part[0][0], part[-1][0], len(part), *columns)) not in seen:
                        seen.add(key)
                        yield [[row[i] for i in columns] for row in part]


def _may_be_a_note(row: list[Cell]) -> bool:
    lone = sum(map(bool, row)) <= 1 and not any(x.is_number for x in row)
    return lone or row[0].text.startswith("#")


def _column_choices(rows: list[list[Cell]]) -> list[Sequence[int]]:
    used = [i for i, column in enumerate(zip(*rows, strict=True)) if any(column)]
    if not used:
        return []
    return [used, range(used[0], used[-1] + 1), range(used[-1] + 1), range(len(rows[0]))]


def read_sheet(path: Any, encoding: str | None) -> Sheet:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"Give the name of a file, not {path!r}.")
    name = Path(path).name
    try:
        with open(path, "rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise ModelError(f'"{path}" cannot be read: {error.strerror}.') from None
    try:
        if len(data) > _MOST_BYTES:
            raise ModelError(f"It is past the limit of {_MOST_BYTES // 10**6} MB.")
        rows, delimiter = _split(_decoded(data, encoding))
    except (ModelError, csv.Error) as error:
        raise ModelError(f"{name}: {error}") from None
    plain = " ".join(_GROUPED.sub("", cell.text) for row in rows for cell in row if cell.is_number)
    signs = [sign for sign in ".," if re.search(rf"\d\{sign}\d", plain)]
    usual = "," if delimiter == ";" and any("," in x.text for row in rows for x in row) else None
    return Sheet(name, rows, signs[0] if signs else usual)


def _decoded(data: bytes, encoding: str | None) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ModelError("It is a workbook. Save it as CSV.")
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise ModelError(f'There is no encoding "{encoding}".') from None
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        if encoding:
            raise ModelError(f"Line {line} is not in the encoding {encoding}.") from None
    western, greek = (data.decode(page, "replace") for page in ("cp1252", "cp1253"))
    # Rates such as λ and μ show the Greek code page: in the Western one they are ë and ì.
    if re.search(r"(?<![^\W\d])[λμ](?![a-zA-Z])", greek) and not re.search(
        r"[a-zA-Z]{2}[α-ω]|[α-ω][a-zA-Z]{2}", greek
    ):
        return greek
    if odd := re.search(r"[À-ÿ]{3}|[\ufffd]|[a-zA-Z][³¹¾¼¥£¿„”†‡‚•‰][a-zA-Z]", western):
        line = western[: odd.start()].count("\n") + 1
        raise ModelError(
            f"Line {line} is in a code page that the file does not name. Save it as CSV UTF-8, or "
            'give the encoding, such as "cp1250".'
        )
    return western


def _split(text: str) -> tuple[list[list[Cell]], str]:
    text = (
        re.sub(r"\r+\n?", "\n", unicodedata.normalize("NFC", text))
        .replace("\ufeff", "")
        .rstrip("\x1a\0")
    )
    if "\0" in text:
        raise ModelError("It is not a text file.")
    named = re.match(r'"?sep=(.)"?\n', text)
    text = "\n" + text[named.end() :] if named else text

    def split(delimiter: str) -> list[list[str]]:
        spaced = re.sub(r"(?m)^ +| +$", "", text) if delimiter == " " else text
        return list(csv.reader(io.StringIO(spaced), delimiter=delimiter, skipinitialspace=True))

    # Commas may be decimal ones, so any other sign that parts most of the lines comes first.
    lines = max(1, sum(bool(x.strip()) and not x.startswith("#") for x in text.split("\n")))
    parting = (
        x
        for x in "\t;|, "
        if sum(len(row) > 1 for row in split(x)) >= max(lines / 2, min(2, lines))
    )
    delimiter = named[1] if named else next(parting, ",")
    rows = [
        (k, row)
        for k, row in enumerate(split(delimiter), 1)
        if len(row) > 1 or "".join(row).strip()
    ]
    width = max((len(row) for _, row in rows), default=0)
    if width * len(rows) > _MOST_CELLS:
        raise ModelError(f"It is past the limit of {_MOST_CELLS:,} cells.")
    if not any("".join(row).strip() for _, row in rows):
        raise ModelError("It is empty.")
    columns = [_column(i) for i in range(width)]
    cells = [
        [
            Cell(_trimmed(x), f"{column}{k}")
            for x, column in zip([*row, *[""] * width], columns, strict=False)
        ]
        for k, row in rows
    ]
    return cells, delimiter


def _trimmed(text: str) -> str:
    text = " ".join(text.replace("\u200b", "").split())
    return found[1] if (found := re.fullmatch(r'="(.*)"', text)) else text


def _column(index: int) -> str:
    return (_column(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)

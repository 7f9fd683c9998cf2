"""A whole LaTeX file around a body, and its PDF."""

import os
import re
import shutil
import subprocess
import unicodedata
from pathlib import Path
from tempfile import TemporaryDirectory

from symq.errors import SymqError

FIT = r"""\providecommand{\symqfit}[1]{\begingroup\sbox0{#1}%
  \ifdim\wd0>\dimexpr\linewidth-3em\relax\resizebox{\dimexpr\linewidth-3em}{!}{\usebox0}%
  \else\usebox0\fi\endgroup}"""
_PAGE = r"""\setlength{\textwidth}{16cm}\setlength{\oddsidemargin}{0cm}
\setlength{\textheight}{24cm}\setlength{\topmargin}{-1.3cm}
\setlength{\parindent}{0pt}\setlength{\parskip}{1ex}\setlength{\emergencystretch}{4em}
\allowdisplaybreaks\raggedbottom"""
_PLAIN_LETTERS = set("ßøØæÆœŒłŁı–—‘’“”¡¿§°±·²³¹½¼¾£€")
_PLAIN_ACCENTS = set("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327")
_LACKING = set("ĦħĸĿŀŉŦŧſ")  # of the Latin letters, those that no standard font has
_SECONDS = 300


class TeXError(SymqError):
    """TeX is missing, or could not make the PDF."""


def packages_of(body: str) -> list[str]:
    marks = {"booktabs": r"\toprule", "graphicx": r"\symqfit", "tikz": "{tikzpicture}"}
    return ["amsmath", "amssymb", *(name for name, mark in marks.items() if mark in body)]


def fragment(body: str) -> str:
    """For ``\\input``. Its first line names the packages that it needs."""
    needs = f"% This needs \\usepackage{{{','.join(packages_of(body))}}}"
    return "\n".join([needs, *[FIT] * (r"\symqfit" in body), *_letters(body)[1], body, ""])


def standalone(body: str, page: str = _PAGE) -> str:
    wide, missing = _letters(body)
    lines = [r"\documentclass[11pt,a4paper]{article}"]
    lines += [rf"\usepackage{{{','.join(packages_of(body))}}}", page]
    lines += [r"\ifdefined\pdftexversion\renewcommand{\encodingdefault}{T1}\fi"] * wide
    lines += [*[FIT] * (r"\symqfit" in body), *missing]
    return "\n".join([*lines, r"\begin{document}", "", body, "", r"\end{document}", ""])


def _letters(body: str) -> tuple[bool, list[str]]:
    """Whether the wider Latin fonts are needed, and stand-ins for what pdfTeX has no font for."""
    wide, missing = False, []
    for x in sorted(x for x in set(body) - _PLAIN_LETTERS if not x.isascii()):
        if ord(x) >= 0x180 or x in _LACKING:
            mark = rf"\def\csname u8:\detokenize{{{x}}}\endcsname{{\mbox{{\tiny[{ord(x):04X}]}}}}"
            test = rf"\ifcsname u8:\detokenize{{{x}}}\endcsname\else\expandafter{mark}\fi"
            missing.append(test)
        else:
            wide |= not set(unicodedata.normalize("NFD", x)[1:] or x) <= _PLAIN_ACCENTS
    return wide, missing


def pdf(source: str) -> bytes:
    """Runs the user's TeX in a folder of its own, with shell escape off."""
    engine = next(filter(None, map(shutil.which, ("pdflatex", "lualatex", "xelatex"))), None)
    if engine is None:
        raise TeXError(
            "A PDF needs TeX, and there is no pdflatex on the PATH. Install TeX Live or MiKTeX, or "
            "save as .tex or .md."
        )
    command = [
        engine,
        "-no-shell-escape",
        "-interaction=nonstopmode",
        "-halt-on-error",
        "notes.tex",
    ]
    guarded = os.environ | {"openin_any": "p", "openout_any": "p"}
    with TemporaryDirectory() as folder:
        Path(folder, "notes.tex").write_text(source, "utf-8")
        for _ in range(1 + (r"\eqref" in source)):
            try:
                run = subprocess.run(
                    command,
                    cwd=folder,
                    env=guarded,
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    timeout=_SECONDS,
                )
            except (OSError, subprocess.TimeoutExpired) as error:
                raise TeXError(f"TeX could not be run: {error}") from error
            if run.returncode or not Path(folder, "notes.pdf").exists():
                log = run.stdout.decode(errors="replace")
                cause = re.search(r"^! .*(?:\n.*){0,5}", log, re.MULTILINE)
                raise TeXError(
                    "TeX failed. Save as .tex to look into "
                    f"it.\n{cause[0] if cause else log[-400:]}"
                )
        return Path(folder, "notes.pdf").read_bytes()

"""Names of symbols: one canonical form for all the ways to spell each."""

import re
from functools import lru_cache

from sympy import Symbol

from symq import abc

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", strict=True))
VARIANTS = {f"var{name}": name for name in ("epsilon", "theta", "rho", "phi")}
LETTER_NAMES = {letter: name for name, letter in GREEK.items()} | {
    "µ": "mu",  # the micro sign of keyboards
    "ϵ": "epsilon",
    "ϑ": "theta",
    "ϱ": "rho",
    "ϕ": "phi",
}
SUBSCRIPTS = dict(zip("₀₁₂₃₄₅₆₇₈₉ₐᵢⱼₖₘₙₛₜ", "0123456789aijkmnst", strict=True))
SUPERSCRIPTS = dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿⁱᵏᶜ", "0123456789+-nikc", strict=True))

_ALIASES = {"lam": "lambda", "lamda": "lambda"} | VARIANTS | LETTER_NAMES
_NAME = re.compile(r"\\?([^\W\d_]+)(\d*)((?:_[^\W_]+)*)_?")
_BRACED = re.compile(r"_\{([\w, ]+)\}$")
_LOWERED = re.compile(f"[{''.join(SUBSCRIPTS)}]+")
READY_MADE: dict[str, Symbol] = {x.name: x for x in (getattr(abc, name) for name in abc.__all__)}


@lru_cache(maxsize=4096)
def split_name(name: str) -> tuple[str, tuple[str, ...]] | None:
    """``("mu", ("1",))`` for mu1, mu_1, μ₁ and the like; None if `name` is free text."""
    name = _BRACED.sub(lambda m: "_" + m[1].replace(" ", "").replace(",", "_"), name)
    name = _LOWERED.sub(lambda m: "_" + "".join(SUBSCRIPTS[x] for x in m[0]), name)
    if (match := _NAME.fullmatch(name)) is None:
        return None
    stem, digits, rest = match.groups()
    parts = (part for part in (digits, *rest.split("_")) if part)
    return _ALIASES.get(stem, stem), tuple(_ALIASES.get(part, part) for part in parts)


def canonical(name: str) -> str:
    """The one spelling that stands for all spellings of `name`."""
    if (parts := split_name(name)) is None:
        return name
    stem, subscripts = parts
    joint = "_" if subscripts and not subscripts[0].isdigit() else ""
    return stem + joint + "_".join(subscripts)


def default_symbol(name: str) -> Symbol:
    """The symbol of `symq.abc` with this name, else a new positive one."""
    name = canonical(name)
    return READY_MADE[name] if name in READY_MADE else Symbol(name, positive=True)


def moment_symbol(name: str, order: int) -> Symbol:
    """The symbol E[S] or E[S^2] for a moment of a general law."""
    return Symbol(f"E[{name}]" if order == 1 else f"E[{name}^{order}]", positive=True)


def split_moment(name: str) -> tuple[str, int] | None:
    match = re.fullmatch(r"E\[(\w+)(?:\^(\d+))?\]", name)
    return (match[1], int(match[2] or 1)) if match else None

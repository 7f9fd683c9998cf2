"""From the words MODEL QUANTITY --set NAME=VALUE to a derivation."""

import inspect
import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from symq.derivation.derivation import Derivation, derive
from symq.errors import ModelError
from symq.queues.queue import Queue

_CALL = re.compile(r"(\w+)(?:\((.*?)\))?(?:\.(?=[a-z])|$)")


def add_settings(parser: Any) -> None:
    parser.add_argument(
        "--set",
        metavar="NAME=VALUE",
        nargs="+",
        action="extend",
        default=[],
        help="give a parameter (lam, mu, or a size in MODEL) a number or a formula",
    )


def derived(model: str, quantity: str, values: Mapping[str, str]) -> Derivation:
    subject: Any = Queue(model).subs(values)
    *path, (name, text) = _calls(quantity)
    for earlier, its_text in path:
        method, args, keywords = _bound(subject, earlier, its_text)
        subject = method(*args, **keywords)
    method, args, keywords = _bound(subject, name, text)
    return derive(method, *args, **keywords)


def setting(assignment: str) -> tuple[str, str]:
    name, sign, value = assignment.partition("=")
    if not (name and sign and value):
        raise ModelError(f'--set takes name=value, such as c=2, not "{assignment}".')
    return name.strip(), value


def _calls(quantity: str) -> list[tuple[str, str | None]]:
    found, position = [], 0
    while position < len(quantity) and (match := _CALL.match(quantity, position)):
        found.append((match[1], match[2]))
        position = match.end()
    if position < len(quantity) or not found:
        raise ModelError(f'"{quantity}" is no quantity. Write one like system_size.mean.')
    return found


def _bound(subject: Any, name: str, text: str | None) -> tuple[Any, list[str], dict[str, str]]:
    """The method called `name`, and its arguments. One that is missing gets its own name."""
    kind = type(subject)
    names = [x for x in dir(kind) if x[0] != "_" and hasattr(getattr(kind, x), "recording")]
    if name not in names:
        close = get_close_matches(name, names, 1)
        hint = f"Did you mean {close[0]}?" if close else f"There are: {', '.join(names) or 'none'}."
        raise ModelError(f'There is no quantity "{name}" here. {hint}')
    method = getattr(subject, name)
    signature = inspect.signature(method)
    key, _, value = (text or "").partition("=")
    if key in signature.parameters and value:
        return method, [], {key: value.strip("'\"")}
    needed = [x.name for x in signature.parameters.values() if x.default is x.empty]
    if text and not needed:
        raise ModelError(f'{name} takes no argument such as "{text}".')
    if not text and needed and name not in ("pmf", "pgf", "pdf", "lst", "cdf", "sf"):
        raise ModelError(f"{name} needs an argument, in brackets after its name.")
    return method, [text] if text else needed, {}

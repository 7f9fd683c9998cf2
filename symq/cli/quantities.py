"""From the words MODEL QUANTITY --set NAME=VALUE to a derivation."""

import inspect
import os
import re
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import symq
from symq.chains.chain import Chain
from symq.derivation.derivation import Derivation, derive
from symq.errors import ModelError

MODEL_HELP = "Kendall's notation, such as M/M/c/K, or a CSV file with a chain"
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
    parser.add_argument("--kind", choices=("rates", "probabilities"), help="what a file holds")
    parser.add_argument("--encoding", help="of a file, such as cp1250")


def model_of(name: str, values: Mapping[str, str], options: Any) -> Any:
    """A chain from a file, or else a queue from Kendall's notation."""
    if Path(name).suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx") or os.path.isfile(name):
        model = symq.read_chain(name, options.kind, encoding=options.encoding)
        return model.subs(values) if values else model
    return symq.Queue(name).subs(values)


def derived(subject: Any, quantity: str | None) -> Derivation:
    usual = "system_size" if hasattr(subject, "system_size") else "stationary_distribution"
    *path, (name, text) = _calls(quantity or usual)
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


def _bound(subject: Any, name: str, text: str | None) -> tuple[Any, list[Any], dict[str, Any]]:
    """The method called `name`, and its arguments. One that is missing gets its own name."""
    kind = type(subject)
    names = [x for x in dir(kind) if x[0] != "_" and hasattr(getattr(kind, x), "recording")]
    if name not in names:
        close = get_close_matches(name, names, 1)
        hint = f"Did you mean {close[0]}?" if close else f"There are: {', '.join(names) or 'none'}."
        raise ModelError(f'There is no quantity "{name}" here. {hint}')
    method = getattr(subject, name)
    signature = inspect.signature(method)
    listed = isinstance(subject, Chain) and subject._model.is_listable
    args, keywords = _arguments(text, signature, subject.states if listed else ())
    if keywords or len(args) > 1:
        try:
            signature.bind(*args, **keywords)
        except TypeError as error:
            raise ModelError(f"{name}: {error}.") from None
        return method, args, keywords
    needed = [x.name for x in signature.parameters.values() if x.default is x.empty]
    if text and not needed:
        raise ModelError(f'{name} takes no argument such as "{text}".')
    if not text and needed and name not in ("pmf", "pgf", "pdf", "lst", "cdf", "sf"):
        raise ModelError(f"{name} needs an argument, in brackets after its name.")
    if len(needed) > 1:
        raise ModelError(f"{name} needs the arguments {', '.join(needed)}.")
    return method, args or needed, {}


def _arguments(
    text: str | None, signature: inspect.Signature, states: Any
) -> tuple[list[Any], dict[str, Any]]:
    """A word that spells a state is that state, and square brackets make a list."""
    spelled = {str(x): x for x in states}

    def meaning(word: str) -> Any:
        bare = word.strip("'\"")
        if bare not in spelled and word.startswith("[") and word.endswith("]"):
            return [meaning(x.strip()) for x in re.split(r",(?![^()]*\))", word[1:-1])]
        return spelled.get(bare, bare)

    args, keywords = [], {}
    for word in (x.strip() for x in re.split(r",(?![^()]*\)|[^][]*])", text)) if text else ():
        key, _, value = (x.strip() for x in word.partition("="))
        if key in signature.parameters and value:
            keywords[key] = meaning(value)
        else:
            args.append(meaning(word))
    return args, keywords

"""`symq derive MODEL [QUANTITY]`."""

import argparse
import inspect
import re
from difflib import get_close_matches
from typing import Any

from symq.derivation.derivation import derive
from symq.errors import ModelError
from symq.notation.display import latex
from symq.queues.queue import Queue
from symq.queues.summary import Summary

_EXAMPLES = """\
quantities:
  system_size, queue_size, waiting_time, sojourn_time
      each alone, or with .mean, .variance, .pmf(n), .pgf(z), .cdf(x), .probability(n>=c), ...
  blocking_probability, delay_probability, throughput, utilization, stability_condition, summary

examples:
  symq derive M/M/c
  symq derive M/M/c/K system_size.mean --set c=2
  symq derive M/M/1//N summary --set N=4 lam=1/10 mu=1
  symq derive M/M/c/c blocking_probability --format latex
"""
_CALL = re.compile(r"(\w+)(?:\((.*?)\))?(?:\.(?=[a-z])|$)")


def add_to(commands: Any) -> None:
    parser = commands.add_parser(
        "derive",
        help="derive a quantity of a queue, step by step",
        description="Derive a quantity of a queue, step by step.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "model", metavar="MODEL", nargs="?", help="Kendall's notation, such as M/M/c/K"
    )
    parser.add_argument(
        "quantity",
        metavar="QUANTITY",
        nargs="?",
        help="default: system_size",
    )
    parser.add_argument(
        "--set",
        metavar="NAME=VALUE",
        nargs="+",
        action="extend",
        default=[],
        help="give a parameter (lam, mu, or a size in MODEL) a number or a formula",
    )
    parser.add_argument("--format", choices=("text", "latex", "markdown"), default="text")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> str:
    # --set takes all the words after it, but only those with an equals sign are its own.
    strays = [word for word in options.set if "=" not in word and not options.model]
    model, quantity, *_ = [
        *filter(None, (options.model, options.quantity, *strays)),
        "system_size",
        "",
    ]
    if not options.model and not strays:
        raise ModelError("Name a model, as in: symq derive M/M/c")
    values = dict(_setting(word) for word in options.set if word not in strays)
    subject: Any = Queue(model).subs(values)
    *path, (name, text) = _calls(quantity)
    for earlier, its_text in path:
        method, args, keywords = _bound(subject, earlier, its_text)
        subject = method(*args, **keywords)
    method, args, keywords = _bound(subject, name, text)
    working = derive(method, *args, **keywords)
    result, form = working.result, options.format
    if isinstance(result, Summary):
        return _displayed(result, form)
    return repr(working) if form == "text" else str(getattr(working, form)())


def _displayed(result: Any, form: str) -> str:
    if form == "text":
        return repr(result)
    return ("\\[\n{}\n\\]" if form == "latex" else "$$\n{}\n$$").format(latex(result))


def _setting(assignment: str) -> tuple[str, str]:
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

"""`symq derive MODEL [QUANTITY]`."""

import argparse
from typing import Any

from symq.cli.quantities import MODEL_HELP, add_settings, derived, model_of, setting
from symq.errors import ModelError
from symq.notation.display import latex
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
  symq derive chain.csv "hitting_time(down, start=up).mean"
  symq derive M/M/c/c blocking_probability --format latex
"""


def add_to(commands: Any) -> None:
    parser = commands.add_parser(
        "derive",
        help="derive a quantity of a queue or a chain, step by step",
        description="Derive a quantity of a queue or a chain, step by step.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("model", metavar="MODEL", nargs="?", help=MODEL_HELP)
    parser.add_argument(
        "quantity",
        metavar="QUANTITY",
        nargs="?",
        help="default: system_size, or stationary_distribution",
    )
    add_settings(parser)
    parser.add_argument("--format", choices=("text", "latex", "markdown"), default="text")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    print(_text(options))
    return 0


def _text(options: argparse.Namespace) -> str:
    # --set takes all the words after it, but only those with an equals sign are its own.
    strays = [word for word in options.set if "=" not in word and not options.model]
    model, quantity, *_ = [
        *filter(None, (options.model, options.quantity, *strays)),
        "",
        "",
    ]
    if not options.model and not strays:
        raise ModelError("Name a model, as in: symq derive M/M/c")
    values = dict(setting(word) for word in options.set if word not in strays)
    working = derived(model_of(model, values, options), quantity)
    result, form = working.result, options.format
    if isinstance(result, Summary):
        return _displayed(result, form)
    return repr(working) if form == "text" else str(getattr(working, form)())


def _displayed(result: Any, form: str) -> str:
    if form == "text":
        return repr(result)
    return ("\\[\n{}\n\\]" if form == "latex" else "$$\n{}\n$$").format(latex(result))

"""`symq check MODEL QUANTITY ANSWER`."""

import argparse
from typing import Any

import symq
from symq.cli.quantities import MODEL_HELP, add_settings, derived, model_of, setting

_EXAMPLES = """\
The quantities are those of symq derive. The exit status is 0 only if the answer is correct.

examples:
  symq check M/M/1 system_size.mean "rho/(1-rho)"
  symq check M/M/2 delay_probability "33%" --set lam=1 mu=1
"""


def add_to(commands: Any) -> None:
    parser = commands.add_parser(
        "check",
        help="check an answer for a quantity of a queue",
        description="Check an answer for a quantity of a queue.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("model", metavar="MODEL", help=MODEL_HELP)
    parser.add_argument("quantity", metavar="QUANTITY", help="such as waiting_time.mean")
    parser.add_argument("answer", metavar="ANSWER", help="plain text, Unicode or LaTeX")
    add_settings(parser)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    values = dict(map(setting, options.set))
    working = derived(model_of(options.model, values, options), options.quantity)
    names = [symq.parse(name) for name in values]
    plain = {name: value for name, value in values.items() if not symq.parse(value).has(*names)}
    feedback = symq.check(options.answer, working, where=plain)
    print(feedback)
    return 0 if feedback else 1

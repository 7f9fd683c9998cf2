"""`symq notes MODEL -o FILE`."""

import argparse
from typing import Any

import symq
from symq.cli.quantities import MODEL_HELP, add_settings, model_of, setting

_EXAMPLES = """\
examples:
  symq notes M/M/c -o notes.pdf
  symq notes chain.csv -o notes.md --title "A machine that fails"
  symq notes M/M/1/K -o notes.tex --notation pi=p Q=G
"""


def add_to(commands: Any) -> None:
    parser = commands.add_parser(
        "notes",
        help="write the whole treatment of a model",
        description="Write the diagram, generator, balance equations, derivation and measures.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("model", metavar="MODEL", help=MODEL_HELP)
    parser.add_argument(
        "-o", "--output", metavar="FILE", help=".pdf, .tex or .md; else Markdown is printed"
    )
    parser.add_argument("--title")
    parser.add_argument("--notation", metavar="OLD=NEW", nargs="+", default=[], help="other names")
    parser.add_argument("--numbered", action="store_true", help="number the displayed formulas")
    add_settings(parser)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    model = model_of(options.model, dict(map(setting, options.set)), options)
    names = dict(map(setting, options.notation))
    document = symq.notes(model, options.title, notation=names, numbered=options.numbered)
    print(f"Wrote {document.save(options.output)}" if options.output else document.markdown())
    return 0

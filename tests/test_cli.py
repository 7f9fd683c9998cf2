import os
import subprocess
import sys

import pytest

from symq import __version__
from symq.cli import main


def test_the_command_runs_in_a_legacy_locale():
    command = [sys.executable, "-m", "symq", "derive", "M/M/c"]
    run = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert run.returncode == 0 and "which needs ρ < 1" in run.stdout.decode()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("M/M/c/K system_size.mean --set c=2", "E[N] = K (K + 1)/(2 K + 1),  ρ = 1"),
        ("M/M/1 system_size.probability(n>=2) --set lam=1 mu=2", "= 1/4"),
        ("M/M/1 system_size.pgf --set λ=1 --set mu=2", "1/(2 - z)"),
        ("M/M/1/K system_size(at=departure).pmf(0)", "d_0"),
        ("M/M/1 summary", "L = ρ/(1 - ρ)"),
        ("M/M/1 --format latex", r"\pi_{n} = (1 - \rho) \rho^{n}"),
        ("M/M/1 waiting_time.mean --format markdown", "$$\n    \\mathrm{E}[W] = "),
    ],
)
def test_quantities(arguments, expected, capsys):
    assert main(["derive", *arguments.split()]) == 0
    assert expected in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("M/M", "Kendall"),
        ("M/M/1 system_size.maen", "Did you mean mean?"),
        ("M/M/1 __class__", "no quantity"),
        ("M/M/1 throughput.mean", "no quantity"),
        ("M/M/1 system_size.moment", "needs an argument"),
        ("M/M/1 --set lam", "name=value"),
        ("M/M/1 --set c=2", 'no parameter "c"'),
        ("M/M/1 --set lam=3 mu=2", "unstable"),
        ("M/M/1 --set lam=__import__('os')", "position"),
    ],
)
def test_an_error_is_one_message(arguments, message, capsys):
    assert main(["derive", *arguments.split()]) == 1
    out, err = capsys.readouterr()
    assert not out and message in err and "Traceback" not in err


def test_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert __version__ in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "status", "reply"),
    [
        (["M/M/1", "system_size.mean", "rho/(1-rho)"], 0, "Correct"),
        (["M/M/1", "system_size.mean", "-lam/(lam-mu)"], 0, "Correct"),
        (["M/M/1", "waiting_time.mean", "1/(mu-lam)"], 1, "sojourn time"),
        (["M/M/1", "system_size.mean", "rho/"], 1, "Invalid"),
        (["M/M/2", "delay_probability", "33%", "--set", "lam=1", "mu=1"], 0, "Correct"),
        (["M/M/1", "system_size.mean", "lam/(mu-lam)", "--set", "lam=1", "mu=3"], 0, "Correct"),
    ],
)
def test_check_succeeds_only_for_a_correct_answer(capsys, words, status, reply):
    assert main(["check", *words]) == status
    assert reply in capsys.readouterr().out

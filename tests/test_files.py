"""Chains from files, as spreadsheets save them."""

import pytest
from sympy import Matrix, Rational

from symq import CTMC, DTMC, ModelError, read_chain
from symq.abc import lam
from symq.cli import main

CLEAN = ",idle,café,off\nidle,-λ,λ,0\ncafé,1.5,-2,0.5\noff,0,1,-1\n"
Q = Matrix([[-lam, lam, 0], [Rational(3, 2), -2, Rational(1, 2)], [0, 1, -1]])
PLAIN = CLEAN.replace("λ", "lam")
MOVES = "idle,café,lam\ncafé,idle,1.5\ncafé,off,0.5\noff,café,1\n"
SAME = {
    "clean": CLEAN.encode(),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "western": PLAIN.encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted commas": CLEAN.replace("1.5", '"1,5"').encode(),
    "named sign": ("sep=|\n" + CLEAN.replace(",", "|")).encode(),
    "blank cells": CLEAN.replace(",0,", ",,").replace(",0\n", ",\n").encode(),
    "blank lines": ("\n" + CLEAN.replace("\n", "\n\n,,,\n")).encode(),
    "title": ("A machine,,,\n,,,\n" + CLEAN + "\nRates per hour,,,\n").encode(),
    "margins": ("," + CLEAN.replace("\n", ",,\n,")).encode(),
    "carriage returns": CLEAN.replace("\n", "\r").encode(),
    "corner": ("from/to" + CLEAN.replace("\n", "\r\n")).encode(),
    "capitals": CLEAN.replace("idle,café,off", "IDLE,CAFÉ,OFF").encode(),
    "no corner": CLEAN[1:].encode(),
    "columns reordered": ",off,idle,café\nidle,0,-λ,λ\ncafé,0.5,1.5,-2\noff,-1,0,1".encode(),
    "header only": "idle,café,off\n-λ,λ,0\n1.5,-2,0.5\n0,1,-1".encode(),
    "row labels only": CLEAN.split("\n", 1)[1].encode(),
    "list": ("From,To,Rate (1/h)\n" + MOVES).encode(),
    "list without header": MOVES.encode(),
}


def read(tmp_path, content, **options):
    (path := tmp_path / "chain.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return read_chain(path, **options)


@pytest.mark.parametrize("name", SAME)
def test_it_is_the_same_chain(name, tmp_path):
    chain = read(tmp_path, SAME[name])
    assert (chain.states, chain.generator_matrix()) == (("idle", "café", "off"), Q)


def test_kinds_and_numbers_as_states(tmp_path):
    assert isinstance(read(tmp_path, "0.5,0.5\n1/3,2/3"), DTMC)
    assert read(tmp_path, "-3,1,2\n1,-1,0\n2,0,-2").states == (0, 1, 2)
    assert read(tmp_path, ",1,2\n1,90%,10%\n2,1,").rate(1, 2) == Rational(1, 10)
    assert (
        read(tmp_path, "-1,1\n,\n").absorbing_states()
        == read(tmp_path, "-1,1\n0,0").absorbing_states()
    )
    assert isinstance(read(tmp_path, ",a,b\na,,2\nb,3,", kind="rates"), CTMC)
    assert read(tmp_path, "-λ,λ\nμ,-μ".encode("cp1253")).rate(0, 1) == lam


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.5", "01-Feb"), "D3.*date"),
        (CLEAN.replace("-λ", "#NAME?"), "B2.*no value"),
        (CLEAN.replace("0.5", "lam/2mu"), "D3.*ambiguous"),
        (CLEAN.replace("0.5", '"1,000"'), "D3.*ambiguous"),
        (CLEAN.replace("-2", "-3"), '"café".*sums to'),
        (CLEAN.replace("\noff", "\nof"), "A4"),
        ("a,b,1\nb,a,1", "rates or probabilities"),
        ("from,to,rate\na,b,1\nb,a,2\na,b,3", "C2 and C4"),
        ("from,to,rate\na,,1", "B2"),
        ("from,to,rate\nidle,busy,1\nbusy,Idle,2", "A2.*B3"),
        ("from,to,rate\na,b,about 3\nb,a,2 mu", 'C2.*"about"'),
        ("from,to,rate\na,b,2 mu\nb,a,3 per hour", 'C3.*"per"'),
        (",sun,rain,snow", "neither"),
        ("0,1,0\n0,0,1\n1,0,1", "sums to"),
        ("1,2,3,4\n5,6,7,8", "neither"),
        (",вкл,выкл\nвкл,-1,1\nвыкл,1,-1".encode("cp1251"), "code page"),
        (b"PK\x03\x04", "workbook"),
        ("\n", "empty"),
    ],
)
def test_a_fault_is_named(content, message, tmp_path):
    with pytest.raises(ModelError, match=message):
        read(tmp_path, content)


def test_the_command_line(tmp_path, capsys):
    (path := tmp_path / "chain.csv").write_text(CLEAN, "utf-8")
    assert main(["derive", str(path), "--set", "lam=3"]) == 0
    assert "π_{idle} = 1/4" in capsys.readouterr().out
    assert main(["check", str(path), "hitting_time(café, start=idle).mean", "1/lam"]) == 0
    assert main(["notes", str(path), "-o", str(tmp_path / "notes.tex")]) == 0
    assert "tikzpicture" in (tmp_path / "notes.tex").read_text("utf-8")
    assert main(["derive", str(tmp_path / "missing.csv")]) == 1
    assert "cannot be read" in capsys.readouterr().err


def test_a_list_on_the_command_line(tmp_path):
    (path := tmp_path / "chain.csv").write_text("from,to,rate\na,b,1\nb,c,2\n")
    assert main(["check", str(path), "hitting_time(c, start=[0.25, 0.75, 0]).mean", "3/4"]) == 0
    assert main(["check", str(path), "hitting_time([b, c], start=a).mean", "1"]) == 0

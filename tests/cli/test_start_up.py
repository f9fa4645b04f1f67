import os
import subprocess
import sys
from pathlib import Path

import pytest

import symdeg as sd
from symdeg.cli import COMMANDS

ROOT = Path(__file__).parents[2]


def python(*arguments, **variables):
    command, env = [sys.executable, *arguments], {**os.environ, **variables}
    return subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT, env=env)


def test_help_imports_no_numerical_library():
    done = python("-X", "importtime", "-m", "symdeg", "--help")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "sympy", "scipy", "mpmath"}
    assert all(f"  {name} " in done.stdout for name in (*COMMANDS, "--version", "--install-completion"))


def test_version(run):
    assert run("--version") == f"symdeg {sd.__version__}\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_its_own_help(name, run):
    shown = run(name, "--help")
    assert shown.startswith(f"Usage: symdeg {name} [OPTIONS]") and shown.count("\n  --") > 3


@pytest.mark.parametrize(("typed", "offered"), [("bu", "burn-in"), ("analyze laser --thr", "--threshold")])
def test_completion(typed, offered, run, monkeypatch):
    monkeypatch.setenv("_SYMDEG_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", f"symdeg {typed}")
    monkeypatch.setenv("COMP_CWORD", str(len(typed.split())))
    assert run().split() == [offered]


def test_modules_are_reached_from_the_package_alone():
    program = "import symdeg as sd; print(sd.symbols.t, sd.inference.fitting.__name__, hasattr(sd, 'a.b'))"
    assert python("-c", program).stdout == "t symdeg.inference.fitting False\n"

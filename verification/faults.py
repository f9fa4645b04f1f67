"""Plant faults in a copy of the checkout, one at a time, and see that a test catches each."""

import compileall
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from py_compile import PycInvalidationMode
from xml.etree import ElementTree

from verification.pages import table
from verification.planted import IN_THE_CODE, IN_THE_PAPERS, Fault

ROOT = Path(__file__).parent.parent
REPORT = Path(__file__).with_name("reports") / "faults.md"
_PYTEST = """
import pathlib, sys, pytest, symdeg
if not pathlib.Path(symdeg.__file__).resolve().is_relative_to(pathlib.Path.cwd().resolve()):
    print("The package was imported from", symdeg.__file__, "and not from the copy.")
    sys.exit(9)
sys.exit(pytest.main(["-q", "-x", "--tb=short", "--junitxml=results.xml", "-p", "no:cacheprovider", *sys.argv[1:]]))
"""
# A fault that merely breaks the program shows nothing about the checks.
_CRASHES = ("NameError", "TypeError", "AttributeError", "SyntaxError", "KeyError", "IndexError")


def copy_checkout(folder: Path) -> None:
    for name in ("symdeg", "tests", "verification"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", folder)
    # Bytecode is checked by hash, since a fault may leave a file's size and time as they were.
    compileall.compile_dir(folder / "symdeg", quiet=1, invalidation_mode=PycInvalidationMode.CHECKED_HASH)


def run_tests(copy: Path, *tests: str) -> tuple[int, str]:
    settings = {"PYTHONPATH": str(copy), "PYTHONDONTWRITEBYTECODE": "1", "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-c", _PYTEST, *(f"tests/{test}" for test in tests)]
    try:
        done = subprocess.run(command, cwd=copy, env=os.environ | settings, capture_output=True, text=True, timeout=600)
    except subprocess.TimeoutExpired:
        return -1, "The tests timed out."
    return done.returncode, done.stdout + done.stderr


def caught_by(copy: Path, fault: Fault) -> str | None:
    """How the fault's test fails once it is planted, or None if that test doesn't catch it."""
    file = copy / "symdeg" / fault.file
    sound = file.read_text(encoding="utf-8")
    if sound.count(fault.old) != 1:
        print(f"{fault.old!r} must occur once in {fault.file}.")
        return None
    file.write_text(sound.replace(fault.old, fault.new), encoding="utf-8")
    try:
        status, output = run_tests(copy, fault.test)
    finally:
        file.write_text(sound, encoding="utf-8")
    node = ElementTree.parse(copy / "results.xml").find(".//failure") if status == 1 else None
    failure = None if node is None else re.match(r"(?:\w+\.)*(\w+)", node.get("message", ""))
    if failure is None or failure[1] in _CRASHES:
        print(output[-600:])
        return None
    return "an assertion" if failure[1] in ("assert", "AssertionError", "Failed") else f"`{failure[1]}`"


def _table(faults: list[Fault], verdicts: dict[Fault, str | None]) -> str:
    rows = [
        [f.what, f"`{f.file}`", f"`{f.old}` → `{f.new}`", f"`{f.test}`", verdicts[f] or "**not caught**"]
        for f in faults
    ]
    return table(["Fault", "In", "Change", "Test", "Caught by"], rows)


def run() -> int:
    faults, verdicts = [*IN_THE_PAPERS, *IN_THE_CODE], {}
    with tempfile.TemporaryDirectory() as folder:
        copy_checkout(copy := Path(folder))
        status, output = run_tests(copy, *dict.fromkeys(fault.test for fault in faults))
        if status:
            print(f"The tests must pass before any fault is planted.\n{output}")
            return 1
        for fault in faults:
            verdicts[fault] = caught_by(copy, fault)
            print(f"{verdicts[fault] or 'NOT CAUGHT'}: {fault.what}", flush=True)
    caught = sum(map(bool, verdicts.values()))
    REPORT.write_text(
        f"# Planted faults\n\n{caught} of {len(faults)} faults are caught. Written by `python -m verification faults`, "
        "after `pip install '.[test]'`.\n\nEach fault is planted alone in a temporary copy of the checkout, and one "
        "test is run there. All of these tests first pass in that copy with no fault. A crash, such as a `NameError`, "
        "doesn't count as a catch. A `DerivationError` is a formula failing the check that ends its own derivation.\n\n"
        "The faults were chosen, not drawn at random, so the count is no estimate of the share of all faults that the "
        "tests would catch. Those with a test in `test_faults.py` got past the test that was first named for them.\n\n"
        "## The papers' formulas\n\nsymdeg derives its formulas, so each misprint is planted at the step that gives "
        f"the same error. Some may be damage in the scans.\n\n{_table(IN_THE_PAPERS, verdicts)}\n\n"
        f"## Signs, factors, swaps and dropped terms\n\n{_table(IN_THE_CODE, verdicts)}\n",
        encoding="utf-8",
    )
    return int(caught < len(faults))

import io
import sys
import threading

import pytest

import symdeg as sd
from symdeg import progress as module
from symdeg.progress import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def wait_for(self, text):
        for _ in range(3000):
            if text in self.getvalue():
                return
            threading.Event().wait(0.01)
        pytest.fail(f"{text!r} never showed in {self.getvalue()!r}")


def test_a_long_job_shows_its_stage_and_erases_it(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(module, "DELAY", 0)
    with progress("Reading") as stage:
        terminal.wait_for("\rReading (")
        with progress("Inner"):
            terminal.wait_for("\rInner (")
        stage("Fitting \x1b[2J\n" + "x" * 200)
        terminal.wait_for("\rFitting \\x1b[2J x")
    *lines, erased, end = terminal.getvalue().split("\r")
    assert (erased, end) == (" " * 79, "") and max(map(len, lines)) == 79
    assert not [thread for thread in threading.enumerate() if thread.name == "symdeg progress"]


@pytest.mark.parametrize(("stream", "delay"), [(Terminal, 600), (io.StringIO, 0)])
def test_a_short_job_and_a_pipe_show_nothing(stream, delay, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(module, "DELAY", delay)
    with progress() as stage:
        stage("Fitting")
        threading.Event().wait(0.05)
    assert sys.stderr.getvalue() == ""


def test_a_study_counts_its_replications(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(module, "DELAY", 0)
    calls = []

    def estimate(data, rng):
        calls.append(data)
        if len(calls) == 3:
            terminal.wait_for("2 of 3 replications, 0 failed")
        return {"u": data}

    assert sd.study(lambda rng: rng.random(), estimate=estimate, replications=3).used["u"] == 3

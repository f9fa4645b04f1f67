"""Every public object gives the same answers in another process."""

import copy
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import symdeg as sd
from symdeg.errors import held_warnings
from tests.public_objects import GAMMA, OBJECTS

SCRIPT = """
import pickle, sys, warnings
warnings.simplefilter("ignore")
loaded = [(name, pickle.loads(data)) for name, data in pickle.load(sys.stdin.buffer)]
from tests.public_objects import OBJECTS
pickle.dump([OBJECTS[name][1](thing) for name, thing in loaded], sys.stdout.buffer)
"""


@pytest.mark.parametrize("part", range(3))
def test_answers_are_the_same_in_a_new_process(part):
    sent, expected = [], []
    for name, (make, ask) in list(OBJECTS.items())[part::3]:
        with held_warnings():
            thing = make()
            sent.append((name, pickle.dumps(thing)))
            expected += [ask(thing)] * 2
            sent.append((name, pickle.dumps(thing)))  # now with whatever it keeps from answering
    command, root = [sys.executable, "-c", SCRIPT], Path(__file__).parents[1]
    done = subprocess.run(command, input=pickle.dumps(sent), stdout=subprocess.PIPE, cwd=root, check=True)
    for (name, _), found, right in zip(sent, pickle.loads(done.stdout), expected, strict=True):
        np.testing.assert_equal(found, right, err_msg=name)


def test_a_copy_shares_its_parts_and_a_deep_copy_does_not():
    life = GAMMA.lifetime(10, "inversion")
    shallow, deep = copy.copy(life), copy.deepcopy(life)
    assert shallow.model is life.model and deep.model is not life.model
    assert shallow.cdf(12) == deep.cdf(12) == life.cdf(12)


def test_a_remaining_life_whose_posterior_has_no_family():
    life = sd.fit(sd.datasets.laser(), "rate-gamma").remaining_life(3, 10)
    assert pickle.loads(pickle.dumps(life)).cdf(2000) == life.cdf(2000) > 0

"""One target under atheris, in a process of its own: python -m verification.fuzz.worker NAME SECONDS SEED FOLDER."""

import importlib
import json
import os
import re
import resource
import sys
import time
from collections import Counter
from pathlib import Path
from random import Random

import atheris

from verification.fuzz import judge
from verification.fuzz.targets import ROOT, TARGETS

MEMORY, LENGTH = 2048, 8192  # megabytes, and bytes of an input


def main(name: str, seconds: float, seed: int, folder: Path) -> None:
    with atheris.instrument_imports(include=(modules := _modules(name))):
        for module in modules:
            importlib.import_module(module)
    target, counts, faults = TARGETS[name], Counter[str](), dict[str, int]()
    (corpus := folder / "corpus").mkdir(exist_ok=True)
    for number, data in enumerate(target.seeds()):
        (corpus / f"seed-{number}").write_bytes(data)
    end, slowest = time.process_time() + seconds, 0.0

    def try_one(data: bytes) -> None:
        nonlocal slowest
        start = time.process_time()
        counts[outcome := judge.verdict(target.harness, data)] += 1
        slowest = max(slowest, time.process_time() - start)
        if outcome not in ("result", "refused") and len(data) < faults.get(outcome, LENGTH + 1):
            faults[outcome] = len(data)
            (folder / ("fault-" + re.sub(r"\W+", "-", outcome))).write_bytes(data)
        if time.process_time() > end:  # libFuzzer's own limit is on the wall clock
            (folder / "counts.json").write_text(json.dumps({"counts": counts, "slowest": slowest}))
            os._exit(0)

    def mutate(data: bytes, most: int, draw: int) -> bytes:
        rng = Random(draw)
        return atheris.Mutate(data, most) if rng.random() < 0.3 else rng.choice(target.mutations)(data, rng)[:most]

    # These end a hang or a leak in compiled code, which no Python signal handler interrupts.
    resource.setrlimit(resource.RLIMIT_CPU, (int(end) + 20, int(end) + 25))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    flags = [f"-seed={seed}", f"-max_len={LENGTH}", f"-rss_limit_mb={MEMORY}", "-timeout=60", "-mutate_depth=2"]
    sys.addaudithook(judge.audit)
    atheris.Setup([name, str(corpus), *flags, f"-artifact_prefix={folder}/fault-"], try_one, custom_mutator=mutate)
    atheris.Fuzz()


def _modules(name: str) -> list[str]:
    files = (file for pattern in TARGETS[name].instrumented for file in sorted((ROOT / "symdeg").glob(pattern)))
    return [".".join(f.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for f in files]


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]), Path(sys.argv[4]))

"""`python -m docs.pictures` runs the worked cases, and keeps the pictures that they save in docs/figures."""

import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib

DOCS = Path(__file__).parent
PAGES = ["worked-cases.md", "own-models.md"]


def draw(page: Path) -> None:
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL))
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        exec(compile(code, page.name, "exec"), {})
        for picture in Path().glob("*.svg"):
            shutil.copy(picture, DOCS / "figures")


if __name__ == "__main__":
    matplotlib.use("agg")
    matplotlib.rcParams["svg.hashsalt"] = "symdeg"  # or else every run gives the elements new names
    for name in PAGES:
        draw(DOCS / name)

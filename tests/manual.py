"""Run the manual's examples. As a command, rewrite their output and the generated pages."""

import contextlib
import io
import os
import re
import shutil
import tempfile

from pyomo_buyin.plugins import options
from tests.benchmarks.pages import fill, table
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```\n)?", re.DOTALL)


@contextlib.contextmanager
def in_a_clone():
    before = os.getcwd()
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "models", f"{folder}/models")
        os.chdir(folder)
        try:
            yield
        finally:
            os.chdir(before)


def with_true_output(page):
    """The page's text, with what each example prints in the block below it."""
    names = {}

    def rerun(example):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(example[1], names)
        if example[2] is None:
            return example[0]
        lines = "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())
        return f"```python\n{example[1]}```\n\n```text\n{lines}```\n"

    with in_a_clone():
        return EXAMPLE.sub(rerun, page.read_text(encoding="utf-8"))


def option_tables():
    for name in ("SHARED", "BNB", "FINISHING", "PENALTY", "DIRECT", "MULTISTART"):
        rows = [
            [f"`{option}`", f"`{entry[1]!r}`", entry[2]]
            for option, entry in getattr(options, name).items()
            if name == "FINISHING" or entry is not options.FINISHING.get(option)
        ]
        yield name, table(["Option", "Default", "Meaning"], rows)


if __name__ == "__main__":
    from tests import figures, reference

    figures.penalty(ROOT / "docs" / "penalty.png")
    figures.envelope(ROOT / "docs" / "envelope.png")
    (ROOT / "docs" / "reference.md").write_text(reference.page(), encoding="utf-8")
    for page in PAGES:
        page.write_text(with_true_output(page), encoding="utf-8")
    for name, text in option_tables():
        fill(ROOT / "docs" / "solvers.md", name, text)

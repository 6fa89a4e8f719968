"""Every `python` and `sh` example runs, in its page's order, in an empty folder.

A comment `<!-- not run: why -->` on the line before a block excuses it. A `text` block straight
after an example is what that example prints. Links are checked by building the site (`make docs`).
"""

import contextlib
import io
import os
import re
import subprocess
import sys

import pytest

from tests.support import ROOT

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
EXAMPLE = re.compile(
    r"(?P<excuse><!-- not run: [^\n]*-->\s+)?```(?P<language>python|sh)\n(?P<code>.*?)```"
    r"(?:\n+```text\n(?P<printed>.*?)```)?",
    re.S,
)


def examples(page):
    return [match for match in EXAMPLE.finditer(page.read_text()) if not match["excuse"]]


def run_examples(page, folder, names):
    launcher = folder / "bin/entrosketch"
    launcher.parent.mkdir()
    launcher.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m entrosketch "$@"\n')
    launcher.chmod(0o755)
    path = os.pathsep.join(
        [str(launcher.parent), os.path.dirname(sys.executable), os.environ["PATH"]]
    )
    for example in examples(page):
        with contextlib.chdir(folder):
            if example["language"] == "python":
                with contextlib.redirect_stdout(io.StringIO()) as stream:
                    exec(compile(example["code"], page.name, "exec"), names)
                printed = stream.getvalue()
            else:
                shell = ["bash", "-e", "-o", "pipefail", "-c", example["code"]]
                done = subprocess.run(
                    shell,
                    env=os.environ | {"PATH": path},
                    input="",
                    capture_output=True,
                    text=True,
                    timeout=120,
                )
                assert done.returncode == 0, f"{example['code']}\n{done.stderr}"
                printed = done.stdout
        if example["printed"]:
            assert printed == example["printed"]


# The Spark page runs with the Spark tests, which have a cluster.
@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples(page) and page.name != "spark.md"],
    ids=lambda page: page.name,
)
def test_examples(page, tmp_path):
    run_examples(page, tmp_path, {})

"""Runs the manual's commands and snippets, each page in an empty folder, and follows its links."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest
from support import ROOT, outside, slow

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# The tutorial's cells build on each other, so it is run as a notebook.
WITH_SNIPPETS = [
    p for p in PAGES if re.search("```(bash|python)", p.read_text(encoding="utf-8")) and p.stem != "tutorial"
]
# A block is run, or with file=NAME is saved. `sh` blocks install things or need other machines.
BLOCK = re.compile(r"^```(\w+)((?: \w+=\S+)*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def label(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize(
    "page", [page if page.stem in ("README", "model-format") else slow(page) for page in WITH_SNIPPETS], ids=label
)
def test_the_snippets_run(page, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    shutil.copytree(ROOT / "docs/examples", tmp_path, dirs_exist_ok=True)
    for language, words, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        options = dict(word.split("=") for word in words.split())
        if "data" in options and not Path(options["data"]).exists():
            Path(options["data"]).symlink_to(outside(f"data/{options['data']}"))
        if "file" in options:
            Path(options["file"]).write_text(text, encoding="utf-8")
        elif shell := {"bash": ["bash", "-ec"], "python": [sys.executable, "-c"], "r": ["Rscript", "-e"]}.get(language):
            if not shutil.which(shell[0]):
                pytest.skip(f"{shell[0]} is not installed")
            done = subprocess.run([*shell, text], env=environment, capture_output=True, text=True, timeout=300)
            assert done.returncode == 0, text + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    ("tool", "page"), [("make_notebook", "tutorial.ipynb"), ("describe_python", "reference/python.md")]
)
def test_the_pages_that_tools_write_are_current(tool, page):
    written = subprocess.run(
        [sys.executable, ROOT / f"tools/{tool}.py"], capture_output=True, encoding="utf-8", check=True
    )
    assert written.stdout == (ROOT / "docs" / page).read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_tutorial_runs_as_a_notebook_without_a_warning(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbclient.execute(nbformat.read(ROOT / "docs/tutorial.ipynb", 4), cwd=str(tmp_path), timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 3
    assert "The load must be below" in str(outputs) and "green_days" in (tmp_path / "mill-pond.html").read_text("utf-8")

"""Runs the manual's commands and snippets, each page in an empty folder, and follows its links."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, outside, slow

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_SNIPPETS = [page for page in PAGES if re.search("```(bash|python)", page.read_text(encoding="utf-8"))]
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
        elif language in ("bash", "python"):
            shell = ["bash", "-ec"] if language == "bash" else [sys.executable, "-c"]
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

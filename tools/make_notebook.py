"""Prints docs/tutorial.ipynb, from docs/tutorial.md."""

import json
import re
import sys
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs/tutorial.md"


def cell(number: int, text: str) -> dict[str, object]:
    """Makes a cell. Prose and code take turns in the page, so the odd numbers are code."""
    kind: dict[str, object] = {"cell_type": "markdown"}
    if number % 2:
        kind = {"cell_type": "code", "execution_count": None, "outputs": []}
    return kind | {"id": f"cell-{number}", "metadata": {}, "source": text.strip().splitlines(keepends=True)}


def notebook() -> dict[str, object]:
    text = PAGE.read_text(encoding="utf-8").replace(" It is also [a notebook](tutorial.ipynb).", "")
    parts = re.split(r"^```(?:python)?\n", text, flags=re.MULTILINE)
    cells = [cell(number, part) for number, part in enumerate(parts)]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}


if __name__ == "__main__":
    sys.stdout.reconfigure(encoding="utf-8")
    print(json.dumps(notebook(), indent=1, ensure_ascii=False))

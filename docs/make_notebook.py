"""Write tutorial.ipynb from tutorial.md, which is its only source."""

import json
import re
from pathlib import Path

PAGE = Path(__file__).with_name("tutorial.md")
NOTEBOOK = PAGE.with_suffix(".ipynb")
_FOR_A_TERMINAL = re.compile(r"^(?!hil )|^hil (live|emulate)", re.MULTILINE)
"""A block that installs, or that serves until it is stopped, stays text."""


def cells(page):
    """Yield the kind and the source of each cell."""
    text = ""
    for piece in re.split(r"(```\w+\n.*?```)", page, flags=re.DOTALL):
        language, _, code = piece.removesuffix("\n```").partition("\n")
        if language == "```sh" and not _FOR_A_TERMINAL.search(code):
            code = re.sub(r"^", "!", code, flags=re.MULTILINE)
        elif language != "```python":
            text += piece
            continue
        if text.strip():
            yield "markdown", text.strip()
        yield "code", code
        text = ""
    if text.strip():
        yield "markdown", text.strip()


def notebook(page):
    unrun = {"execution_count": None, "outputs": []}
    content = {
        "cells": [
            {"cell_type": kind, "id": str(number), "metadata": {}}
            | {"source": source.splitlines(keepends=True)}
            | (unrun if kind == "code" else {})
            for number, (kind, source) in enumerate(cells(page))
        ],
        "metadata": {"kernelspec": {"display_name": "Python 3", "name": "python3"}},
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    return json.dumps(content, indent=1) + "\n"


if __name__ == "__main__":
    NOTEBOOK.write_text(notebook(PAGE.read_text()))

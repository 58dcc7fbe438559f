"""The tutorial and the README run as written: in a real kernel, and in a shell."""

import json
import os
import re
import runpy
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

from running import hil, next_json, started

DOCS = Path(__file__).parents[2] / "docs"
TUTORIAL = (DOCS / "tutorial.md").read_text()
[METHOD] = re.findall(r"^class Strongest:.*?(?=\n\n\n)", TUTORIAL, re.DOTALL | re.MULTILINE)


@pytest.fixture
def execute(tmp_path, monkeypatch):
    """Runs a notebook in a kernel of this Python, on loopback."""
    kernel = {"argv": [sys.executable, "-m", "ipykernel", "-f", "{connection_file}"]}
    (spec := tmp_path / "jupyter/kernels/python3").mkdir(parents=True)
    (spec / "kernel.json").write_text(json.dumps(kernel | {"display_name": "test"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    def run(notebook, kind=NotebookClient, **options):
        place = {"metadata": {"path": str(tmp_path)}}
        client = kind(notebook, timeout=240, resources=place, **options)
        return [cell for cell in client.execute().cells if cell.cell_type == "code"]

    return run


def shown(cell, kind):
    return "".join(output.get("data", {}).get(kind, "") for output in cell.outputs)


def test_the_notebook_is_made_from_the_page():
    made = runpy.run_path(str(DOCS / "make_notebook.py"))["notebook"](TUTORIAL)
    assert (DOCS / "tutorial.ipynb").read_text() == made, "run: python docs/make_notebook.py"
    nbformat.validate(nbformat.reads(made, 4))


@pytest.mark.slow
def test_the_notebook_runs_in_a_kernel(execute, tmp_path):
    cells = execute(nbformat.read(DOCS / "tutorial.ipynb", 4))
    for cell in cells:
        printed = "".join(output.get("text", "") for output in cell.outputs)
        assert not re.search(r"^hil: |Warning|\x1b", printed, re.MULTILINE), printed
        last_line = cell.source.splitlines()[-1]
        if ".plot(" in last_line:
            assert shown(cell, "image/png")
        elif not last_line.startswith("!"):
            assert "<table>" in shown(cell, "text/html")
    for name in ("alignment.png", "room.nc", "gain.pdf", "runs/mine/report.html", "bench.toml"):
        assert (tmp_path / name).is_file()
    trials = pd.read_csv(tmp_path / "runs/mine/trials.csv")
    assert len(trials) == 800
    assert trials.groupby("method").gain.mean().idxmax() == "closed-loop"


@pytest.mark.slow
def test_a_campaign_does_not_mix_a_method_with_its_edit(execute, tmp_path):
    function = "def mine(array, soundings):\n    return Strongest(array, soundings, 1)"
    start = """import hil, numpy as np
def run(method, trials):
    campaign = {"trials": trials, "fixed": {"method": method, "soundings": 32}}
    hil.run_campaign(campaign, method.__name__)"""
    steps = [
        (METHOD, "run(Strongest, 2)", False),
        (METHOD, "run(Strongest, 3)", False),
        (function, "run(mine, 2)", False),
        (function.replace("1)", "2)"), "run(mine, 3)", True),
        (function, "run(mine, 3)", False),
        (METHOD.replace("argmax", "argmin"), "run(Strongest, 4)", True),
        ("", "run(mine, 4)", True),  # it calls the class
    ]
    sources = [start, *(f"{definition}\n{call}" for definition, call, _ in steps)]
    _, *cells = execute(new_notebook(cells=list(map(new_code_cell, sources))), allow_errors=True)
    for cell, (_, _, is_refused) in zip(cells, steps, strict=True):
        errors = [output.evalue for output in cell.outputs if output.output_type == "error"]
        assert ["holds a different run" in error for error in errors] == [True] * is_refused
    assert [len(pd.read_csv(tmp_path / it / "trials.csv")) for it in ("Strongest", "mine")] == [
        3,
        3,
    ]


@pytest.mark.slow
def test_progress_is_one_bar_that_goes_away(execute):
    source = f"""import hil, time, numpy as np
{METHOD}
def slow(array, soundings):
    time.sleep(0.03)
    return Strongest(array, soundings)
hil.run_campaign({{"trials": 10, "sweep": {{"snr_db": range(5)}},
                  "fixed": {{"method": slow, "soundings": 16}}}}, "run");"""
    drawn = []

    class Watching(NotebookClient):
        def process_message(self, message, *where):
            drawn.append(message["content"].get("data", {}).get("text/html"))
            return super().process_message(message, *where)

    [cell] = execute(new_notebook(cells=[new_code_cell(source)]), kind=Watching)
    assert any(re.search(r'<progress value="\d0" max="50">.* s left', it or "") for it in drawn)
    assert [output.data["text/html"] for output in cell.outputs] == [""]


@pytest.mark.slow
@pytest.mark.parametrize("page", ["tutorial.md", "../README.md"])
def test_the_commands_run_as_written(page, adi, tmp_path):
    """Commands that serve are left running. Installing and `make` are what CI itself does."""
    blocks = re.findall(r"```(sh|python)\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    script = "".join(code for language, code in blocks if language == "python")
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    lines = "".join(code for language, code in blocks if language == "sh").splitlines()
    with ExitStack() as servers:
        for program, *arguments in (shlex.split(line, comments=True) for line in lines):
            if program != "hil":
                assert program in ("pip", "make", ".")
            elif arguments[0] in ("live", "emulate"):
                assert next_json(servers.enter_context(started(*arguments, cwd=tmp_path)))
            else:
                done = hil(*arguments, cwd=tmp_path)
                assert done.returncode == 0, done.stderr

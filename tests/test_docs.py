"""The manual's links lead somewhere, and its examples run."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from hil.settings.bench import load_settings
from hil_drivers import plugins
from running import hil

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return [
        pytest.param(block, id=page.name)
        for page in PAGES
        if page.name != "tutorial.md"  # its blocks run as one, in tests/notebook
        for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    ]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)
    assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[0].read_text()


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_run(code, tmp_path, request):
    if "import adi" in code:
        request.getfixturevalue("adi")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "timeout": 120}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("text", blocks("toml"))
def test_campaign_and_bench_examples_are_valid(text, tmp_path):
    file = tmp_path / "example.toml"
    file.write_text(text)
    data = tomllib.loads(text)
    if "project" in data:  # a plug-in's packaging
        assert set(data["project"]["entry-points"]) <= {plugins.METHODS, plugins.DEVICES}
    elif "trials" in data:
        shutil.copytree(PAGES[0].parent / "examples", tmp_path, dirs_exist_ok=True)
        done = hil("run", file, "--dry-run", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    else:
        assert load_settings(file).model_fields_set >= data.keys()

"""What a notebook shows of each result."""

import subprocess
import sys
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np

from hil.files.figures import new_figure
from hil.viewable import View, Viewable

MARKUP = "<script>alert('$x$ & y')</script>"


@dataclass(frozen=True)
class Shown(Viewable):
    view: View

    def _view(self):
        return self.view


def cells(result):
    page = ElementTree.fromstring(result._repr_html_())
    return [[cell.text or "" for cell in line] for line in page.iter("tr")]


def test_users_text_stays_text():
    result = Shown(View(MARKUP, [{MARKUP: MARKUP}], [MARKUP]))
    page = ElementTree.fromstring(result._repr_html_())
    assert not list(page.iter("script"))
    assert "".join(page.itertext()).count(MARKUP) == 4


def test_one_row_is_listed_and_several_make_a_table():
    row = {"gain": np.float64(0.912345), "bits": 200_000, "linked": True, "sinr_db": [20.0, 9.5]}
    assert cells(Shown(View("", [row]))) == [
        ["gain", "0.9123"],
        ["bits", "200,000"],
        ["linked", "yes"],
        ["sinr_db", "20, 9.5"],
    ]
    rows = [{"a": 1}, {"a": np.nan, "b": "nan"}]
    assert cells(Shown(View("", rows))) == [["a", "b"], ["1", ""], ["", "nan"]]


def test_a_figure_shows_itself_without_pyplot():
    assert new_figure()._repr_png_().startswith(b"\x89PNG")


def test_matplotlib_waits_for_the_first_plot():
    code = "import sys, hil; hil.Outcome, hil.simulate; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

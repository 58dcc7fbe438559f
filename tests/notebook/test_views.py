"""What a notebook shows of each result."""

import json
import pickle
import subprocess
import sys
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np
import pytest

import hil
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


@pytest.mark.slow
def test_every_result_has_a_table_and_a_figure(tmp_path):
    with hil.open_bench("emulated-lab", snr_db=35) as bench:
        track = bench.track(2)
        results = [bench.align(), bench.measure(), bench.modem(bits=1000), list(track) and track]
    results += [hil.simulate(trials=5), hil.run_campaign({"trials": 5}, tmp_path)]
    for result in results:
        assert "<" in result._repr_html_()
        assert any(axes.has_data() for axes in result.plot().axes)


def test_a_simulation_is_still_a_dict():
    result = hil.simulate(trials=5, seed=1)
    assert json.loads(json.dumps(result)) == result == pickle.loads(pickle.dumps(result))
    assert ["gain", *(f"{result['gain' + end]:.4g}" for end in ("", "_low", "_high"))] in cells(
        result
    )

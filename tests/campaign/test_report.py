import base64
import csv
import os
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen

from hil.campaign.definition import Campaign
from hil.campaign.runner import run_campaign
from hil.errors import InputError
from hil.report.campaign import write_report
from hil.report.curves import draw_curves, draw_polar
from hil.simulation.tally import Sums, with_intervals
from running import hil, hil_json, refusal

NAME = '</title><script>alert("hi")</script> & <img src=x onerror=alert(1)>'
LABELS = ["=SUM(A1:A9)", r"<b>$\frac{$</b> 東京", '_quiet, "too"']


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def drawn(tmp_path, **campaign):
    campaign |= {"trials": 20}
    rows = run_campaign(campaign, tmp_path).summary
    return rows, draw_curves(Campaign(**campaign), rows, "gain")


@pytest.mark.slow
def test_the_page_stands_alone_and_users_text_stays_text(tmp_path):
    sweep = {"label": LABELS, "snr_db": [-5, 0]}
    run_campaign(
        {"name": NAME, "trials": 20, "sweep": sweep, "plot": {"figures": ["gain"]}}, tmp_path
    )
    assert hil_json("report", tmp_path)[0]["report"] == str(tmp_path / "report.html")

    page = Page(tmp_path / "report.html")
    assert not page.tags & {"script", "b", "link"}
    assert {NAME, *LABELS} <= set(page.texts)
    png = (tmp_path / "figures/gain.png").read_bytes()
    assert page.links == [f"data:image/png;base64,{base64.b64encode(png).decode()}"]
    assert (tmp_path / "figures/gain.pdf").read_bytes().startswith(b"%PDF")
    with (tmp_path / "summary.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["label"] for row in rows[::2]] == ["'=SUM(A1:A9)", *LABELS[1:]]
    assert rows[0]["snr_db"] == "-5"


def test_each_curve_shows_its_points_in_order_with_their_interval(tmp_path):
    rows, figure = drawn(tmp_path, sweep={"method": ["soft", "hard"], "snr_db": [4, -4, 0]})
    [axes] = figure.axes
    assert [text.get_text() for text in figure.legends[0].texts] == ["soft", "hard"]
    assert axes.get_xlabel() == "SNR (dB)"
    hard = [rows[place] for place in (4, 5, 3)]
    np.testing.assert_array_equal(
        axes.lines[1].get_xydata(), [(r["snr_db"], r["gain"]) for r in hard]
    )
    band = set(axes.collections[1].get_paths()[0].vertices[:, 1])
    assert band == {row[end] for row in hard for end in ("gain_low", "gain_high")}


@pytest.mark.parametrize(
    ("sweep", "panels", "curves"),
    [
        ({}, 1, 1),
        ({"method": ["soft", "hard"]}, 1, 1),
        ({"snr_db": range(5), "antennas": [8, 16], "soundings": [8, 9, 10, 11]}, 2, 4),
    ],
)
def test_any_sweep_is_drawn_whole(tmp_path, sweep, panels, curves):
    rows, figure = drawn(tmp_path, sweep=sweep)
    assert [len(axes.lines) for axes in figure.axes] == [curves] * panels
    shown = [gain for axes in figure.axes for line in axes.lines for gain in line.get_ydata()]
    assert sorted(shown) == sorted(row["gain"] for row in rows)


@pytest.mark.parametrize("records", [0, 1])
def test_an_unfinished_run_says_so(tmp_path, records):
    run_campaign({"trials": 20, "sweep": {"snr_db": [0, 5]}}, tmp_path)
    results = tmp_path / "results.jsonl"
    results.write_text("".join(results.read_text().splitlines(keepends=True)[:records]))
    assert f"Incomplete: {20 * records} of 40 trials" in write_report(tmp_path).read_text()


def test_a_wrong_folder_or_figure_is_named(tmp_path):
    assert "holds no run" in refusal("report", tmp_path)
    run_campaign({"trials": 2, "plot": {"figures": ["gian"]}}, tmp_path)
    with pytest.raises(InputError, match=r"'gian'.*Choose from gain"):
        write_report(tmp_path)


def test_bands_keep_to_the_values_that_a_figure_can_take():
    spread = {"soundings": [1, 90], "listened_s": [0.1, 2], "angle_error_deg": [0.1, 50]}
    spread |= {"angle_deg": [-50, 50], "miss_probability": [0, 1], "snr_db": [0, 20]}
    figures = with_intervals({name: Sums.of(values) for name, values in spread.items()})
    assert [figures[f"{name}_low"] for name in list(spread)[:5]] == [0, 0, 0, -90, 0]
    assert [figures[f"{name}_high"] for name in list(spread)[2:5]] == [180, 90, 1]
    assert figures["snr_db_low"] < -100


@pytest.mark.parametrize("draw", [draw_curves, draw_polar])
def test_a_drawn_pattern_peaks_where_it_is_steered(tmp_path, draw):
    campaign = {
        "bench": "emulated",
        "measure": "pattern",
        "trials": 1,
        "fixed": {"beam_deg": -30, "channel": "single-path", "snr_db": 25},
        "sweep": {"rotator_deg": [-30, 0, 30]},
    }
    rows = run_campaign(campaign, tmp_path).summary
    [line] = draw(Campaign(**campaign), rows, "power_db").axes[0].lines
    peak = line.get_xdata()[line.get_ydata().argmax()]
    assert (np.degrees(peak) if draw is draw_polar else peak) == pytest.approx(-30, abs=1)
    assert max(rows, key=lambda row: row["power_db"])["direction_deg"] == pytest.approx(-30, abs=1)


def install_font(folder, character):
    """Write a font whose one glyph is a triangle."""
    builder, pen = FontBuilder(1000, isTTF=True), TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 800))
    pen.lineTo((800, 0))
    pen.closePath()
    builder.setupGlyphOrder([".notdef", "mark"])
    builder.setupCharacterMap({ord(character): "mark"})
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "mark": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (500, 0), "mark": (900, 0)})
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    names = {"familyName": "Triangle", "fullName": "Triangle", "psName": "Triangle"}
    builder.setupNameTable(names | {"styleName": "Regular"})
    builder.setupOS2(usWeightClass=400)
    builder.setupPost()
    folder.mkdir()
    builder.save(folder / "triangle.ttf")


def test_a_label_is_drawn_in_any_installed_font_or_tagged_with_a_note(tmp_path):
    # No real font has these two characters, which are for private use.
    has_font, has_none = "a \U0010aaaa", "b \U0010bbbb"
    install_font(tmp_path / "fonts", has_font[-1])
    sweep = {"label": [has_font, has_none, "Ωмега"], "snr_db": [0, 5]}
    run_campaign({"trials": 2, "sweep": sweep, "plot": {"figures": ["gain"]}}, tmp_path)
    homes = {"XDG_DATA_HOME": str(tmp_path), "MPLCONFIGDIR": str(tmp_path / "matplotlib")}
    done = hil("report", tmp_path, env=os.environ | homes)
    assert done.returncode == 0 and "Glyph" not in done.stderr
    assert b"Triangle" in (tmp_path / "figures/gain.pdf").read_bytes()
    note = (tmp_path / "report.html").read_text(encoding="utf-8").partition("<h2>")[0]
    assert re.findall(r"<td>(\w) \[#\w{4}\]</td><td>(.*?)</td>", note) == [("b", has_none)]

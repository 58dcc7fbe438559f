"""A run is of one version of a method, wherever that was defined; and methods take options."""

import importlib
import json
import sys
import threading
from types import ModuleType

import pytest

import hil
from hil.errors import InputError
from hil_drivers import plugins
from hil_drivers.fingerprint import fingerprint
from running import hil_json, refusal

SOURCE = """
import dataclasses, functools, re
import numpy as np
import hil

WIDTH = 1.0
ARRAY = hil.IdealArray(16)
TAPER = np.ones(16)
NAMES = {"a", "b"}, re.compile("c")
rng = np.random.default_rng()

@functools.cache
def count(soundings):
    return soundings // 1

@dataclasses.dataclass
class Choice:
    keep: int = 1

class Base:
    scale = 1.0

    @property
    def done(self):
        return self.y is not None

class Mine(Base):
    def __init__(self, soundings, step=1, **_):
        self.beams, self.y = WIDTH * TAPER * hil.sweep_beams(ARRAY, count(soundings))[::step], None
        self.notes = Choice(), NAMES, rng.random()

    def ask(self):
        return None if self.done else self.scale * self.beams

    def tell(self, y):
        self.y = y

    def result(self):
        return hil.estimate(self.y, self.beams)
"""
EDITS = {
    "a method": ("self.y = y", "self.y = 1 * y"),
    "a default": ("step=1", "step=2"),
    "a global": ("WIDTH = 1.0", "WIDTH = 2.0"),
    "an array": ("np.ones(16)", "-np.ones(16)"),
    "an object": ("IdealArray(16)", "IdealArray(16, 0.4)"),
    "a cached helper": ("// 1", "// 2"),
    "a dataclass": ("keep: int = 1", "keep: int = 2"),
    "a base's attribute": ("scale = 1.0", "scale = 2.0"),
    "a property": ("is not None", "is not None or False"),
}


def campaign(method, trials=2, **more):
    return {"trials": trials, "fixed": {"soundings": 16, "method": method}, **more}


@pytest.fixture
def cell(monkeypatch):
    """Runs text in a module that has no file, as a notebook does."""
    monkeypatch.setitem(sys.modules, "cells", module := ModuleType("cells"))

    def run(text):
        exec(text, vars(module))
        return module.Mine

    return run


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_any_edit_changes_the_hash(cell, edit):
    before = fingerprint(cell(SOURCE))
    assert fingerprint(cell(SOURCE.replace(*edit))).sha256 != before.sha256
    assert before.left_out == ()


def test_a_run_goes_on_after_comments_and_use_but_not_after_an_edit(cell, tmp_path):
    hil.run_campaign(campaign(method := cell(SOURCE)), tmp_path)
    hil.run_campaign(campaign(method, 3), tmp_path)
    hil.run_campaign(campaign(cell("# a remark\n\n" + SOURCE), 4), tmp_path)
    with pytest.raises(InputError, match="the content of cells:Mine was"):
        hil.run_campaign(campaign(cell(SOURCE.replace("step=1", "step=2")), 5), tmp_path)


def test_what_cannot_be_hashed_is_named(cell, tmp_path, caplog):
    method = cell(SOURCE)
    sys.modules["cells"].NAMES = threading.Lock()
    hil.run_campaign(campaign(method), tmp_path)
    assert "cells:Mine uses a lock, which cannot be hashed" in caplog.text


def test_a_run_that_kept_no_hash_goes_on_with_a_warning(cell, tmp_path, caplog):
    hil.run_campaign(campaign(cell(SOURCE)), tmp_path)
    stored = json.loads((tmp_path / "run.json").read_text()) | {"inputs": {"cells:Mine": ""}}
    (tmp_path / "run.json").write_text(json.dumps(stored))
    assert hil.run_campaign(campaign(cell(SOURCE), 3), tmp_path).status.trials_done == 3
    assert "holds no hash of cells:Mine" in caplog.text


def test_closures_from_one_file_are_told_apart(tmp_path):
    def sweep_of(name):
        return lambda **keywords: hil.strategy(name, **keywords)

    hil.run_campaign(campaign(sweep_of("soft")), tmp_path)
    with pytest.raises(InputError, match="runs it was"):
        hil.run_campaign(campaign(sweep_of("hard"), 3), tmp_path)


def test_an_edited_file_is_loaded_again(tmp_path):
    def soundings():
        return hil.simulate(method=f"{tmp_path}/mine.py:Mine", soundings=16, trials=1)["soundings"]

    (tmp_path / "mine.py").write_text(SOURCE)
    assert soundings() == 16
    (tmp_path / "mine.py").write_text(SOURCE.replace("step=1", "step=2"))
    assert soundings() == 8


def test_an_edited_module_or_driver_is_not_and_the_user_is_told(tmp_path, monkeypatch, caplog):
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("edited_method", "edited_driver"):
        (tmp_path / f"{name}.py").write_text(SOURCE)
    for _ in range(2):
        assert not caplog.text
        plugins.load("edited_method:Mine", plugins.METHODS)
        plugins.load(f"{tmp_path}/edited_driver.py:Mine", plugins.DEVICES)
        for file in tmp_path.glob("*.py"):
            file.write_text(SOURCE.replace("step=1", "step=2 "))
    assert caplog.text.count("the old code still runs") == 2
    with pytest.raises(InputError, match="changed since this process loaded it"):
        hil.run_campaign(campaign("edited_method:Mine"), tmp_path / "run")
    importlib.reload(sys.modules["edited_method"])
    [row] = hil.run_campaign(campaign("edited_method:Mine"), tmp_path / "run").summary
    assert row["soundings"] == 8


@pytest.mark.parametrize("bench", [{}, {"bench": "emulated"}], ids=["simulator", "bench"])
@pytest.mark.parametrize(
    "sweep", [{"method_options.step": [1, 2]}, {"method_options": {"step": [1, 2]}}]
)
def test_a_campaign_sweeps_an_option(cell, tmp_path, bench, sweep):
    rows = hil.run_campaign(campaign(cell(SOURCE), 1, sweep=sweep, **bench), tmp_path).summary
    assert [row["method_options.step"] for row in rows] == [1, 2]
    assert rows[0]["soundings"] - rows[1]["soundings"] == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [({"stp": 2}, "no option 'stp'. Choose from: step"), ({"seed": 2}, "run itself sets seed")],
)
def test_an_unknown_option_names_the_known_ones(cell, options, message):
    with pytest.raises(InputError, match=message):
        hil.strategy(cell(SOURCE), antennas=32, soundings=16, method_options=options)


def test_an_option_may_be_that_of_a_base_class(cell):
    class Child(cell(SOURCE)):
        def __init__(self, **keywords):
            super().__init__(**keywords)

    search = hil.strategy(Child, antennas=32, soundings=16, method_options={"step": 4})
    assert len(search.ask()) == 4


def test_options_reach_a_bench_the_simulator_and_a_replay(cell, tmp_path):
    method, chosen = cell(SOURCE), {"soundings": 32, "method_options": {"step": 2}}
    with hil.open_bench() as bench, hil.Recorder(bench, tmp_path / "take"):
        live = bench.align(method, **chosen)
    [replayed] = hil.replay(tmp_path / "take", method)
    assert live.soundings == replayed.soundings == 16
    assert hil.simulate(method=method, trials=1, **chosen)["soundings"] == 16


@pytest.mark.slow
@pytest.mark.parametrize("command", [["align"], ["simulate", "--trials", 1]], ids=str)
def test_commands_take_options(tmp_path, command):
    (tmp_path / "mine.py").write_text(SOURCE)
    arguments = (*command, "--soundings", 32, "--method", "mine.py:Mine", "--method-option")
    assert hil_json(*arguments, "step=2", cwd=tmp_path)[0]["soundings"] == 16
    assert "Choose from: step" in refusal(*arguments, "stride=2", cwd=tmp_path)

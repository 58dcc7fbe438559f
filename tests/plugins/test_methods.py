import hashlib
import json
import sys
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

import pytest

import hil
from hil.alignment import registry, strategies
from hil.errors import HilError, InputError, RunError
from hil.link import LinkClient, LinkSettings
from hil.link.messages import Hello
from hil.settings.bench import load_settings
from running import hil as command
from running import hil_json, next_json, refusal, started

EXAMPLE = (Path(__file__).parents[2] / "examples/zoom.py").read_text()
TELLTALE = 'open(__file__ + ".loaded", "w").close()\n'
CAMPAIGN = 'trials = 12\n[fixed]\nsoundings = 32\n[sweep]\nmethod = ["soft", "mine.py:Zoom"]\n'


@pytest.fixture
def lab(tmp_path):
    folder = tmp_path / "lab"
    folder.mkdir()
    (folder / "mine.py").write_text(EXAMPLE + TELLTALE)
    (folder / "night.toml").write_text(CAMPAIGN)
    return folder


class Wrapped:
    """One of our methods, behind ask, tell and result alone."""

    def __init__(self, name="soft", **keywords):
        search = hil.strategy(name, **keywords)
        self.ask, self.tell, self.result = search.ask, search.tell, search.result


class OneSweep:
    def __init__(self, scale=1.0, **_):
        self.beams, self.y = scale * hil.sweep_beams(hil.IdealArray(16), 32), None

    def ask(self):
        return self.beams if self.y is None else None

    def tell(self, y):
        self.y = y

    def result(self):
        return hil.estimate(self.y, self.beams)


def test_a_new_method_of_ours_is_one_new_file(tmp_path, monkeypatch):
    (tmp_path / "extra.py").write_text("METHODS = {'extra': lambda search: search.soundings}")
    monkeypatch.setattr(strategies, "__path__", [*strategies.__path__, str(tmp_path)])
    monkeypatch.setattr(registry, "built_in_methods", registry.built_in_methods.__wrapped__)
    assert hil.strategy("extra", antennas=32, soundings=7) == 7
    del sys.modules[f"{strategies.__name__}.extra"]


@pytest.mark.parametrize(
    "arrays", [{}, {"mono": True}, {"rows": 4}, {"antennas": 8, "rx_antennas": 8}], ids=str
)
def test_a_users_copy_of_a_method_scores_as_the_method_does(arrays, tmp_path):
    campaign = {
        "paired": True,
        "trials": 40,
        "fixed": {"snr_db": 30, "soundings": 32, "channel": "single-path", **arrays},
        "sweep": {"method": ["soft", Wrapped]},
    }
    run = hil.run_campaign(campaign, tmp_path)
    assert run.summary[1]["gain"] > 0.9
    assert abs(run.differences[0]["gain"]) < 0.01  # only the noise differs, and it is 30 dB down


def test_a_beam_that_is_too_strong_buys_nothing():
    loud, fair = (partial(OneSweep, scale) for scale in (10.0, 1.0))
    gains = [hil.simulate(method=m, trials=20, seed=1, snr_db=-5)["gain"] for m in (loud, fair)]
    assert gains[0] == pytest.approx(gains[1])


def test_a_bench_takes_a_callable_a_bare_search_or_a_maker_of_one():
    with hil.open_bench(seed=1, snr_db=10) as bench:
        ways = [
            partial(bench.align, "soft", soundings=32),
            partial(bench.align, OneSweep),
            partial(bench.run, OneSweep()),
            partial(bench.run, lambda snr_db, coherent: OneSweep()),
        ]
        outcomes = [bench.start_trial(1) or align() for align in ways]
    for outcome in outcomes:
        assert outcome.angle_deg == pytest.approx(outcomes[0].angle_deg, abs=0.3)
        assert outcome.gain > 0.8 and outcome.miss_probability < 0.01


def test_commands_take_a_file_and_note_its_hash(lab):
    digest = hashlib.sha256((lab / "mine.py").read_bytes()).hexdigest()
    method = ("--method", "mine.py:Zoom", "--snr-db", 20, "--seed", 1)
    for arguments in (("align", *method), ("simulate", "--trials", 20, *method)):
        [result] = hil_json(*arguments, cwd=lab)
        assert (result["rounds"], result["method_sha256"]) == (2, digest)
        assert result["gain"] > 0.8


@pytest.mark.slow
def test_rx_takes_a_users_method(lab):
    with started("tx", "emulated", "--bind", "tcp://127.0.0.1:*") as tx:
        address = next_json(tx)["address"]
        arguments = ("--connect", address, "--method", "mine.py:Zoom", "--snr-db", 20)
        [result] = hil_json("rx", "emulated", *arguments, cwd=lab)
    assert result["rounds"] == 2 and result["gain"] > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("bench", [(), ("--set", "bench=emulated", "--set", "trials=2")])
def test_workers_give_the_same_bytes_and_edited_code_is_refused(lab, tmp_path, bench):
    arguments = ("run", lab / "night.toml", *bench, "--out")
    hil_json(*arguments, "two", "--workers", 2, cwd=tmp_path)
    overrides = {"bench": "emulated", "trials": 2} if bench else {}
    hil.run_campaign(lab / "night.toml", tmp_path / "one", overrides=overrides)
    one, two = ((tmp_path / run / "summary.csv").read_bytes() for run in ("one", "two"))
    assert one == two
    digest = hashlib.sha256((lab / "mine.py").read_bytes()).hexdigest()
    inputs = [
        json.loads((tmp_path / run / "run.json").read_text())["inputs"] for run in ("one", "two")
    ]
    assert inputs[0]["mine.py:Zoom"] == digest and inputs[0] == inputs[1]

    (lab / "mine.py").write_text(EXAMPLE)
    assert "the content of mine.py:Zoom was" in refusal(*arguments, "two", cwd=tmp_path)
    with pytest.raises(InputError, match=r"the content of mine\.py:Zoom was"):
        hil.run_campaign(lab / "night.toml", tmp_path / "one", overrides=overrides)


@pytest.mark.slow
def test_a_method_made_inside_a_function_runs_on_workers():
    def method(**keywords):
        return hil.strategy("hard", **keywords)

    here, there = (hil.simulate(method=method, trials=10, seed=1, workers=n) for n in (1, 2))
    assert here == there


@pytest.mark.slow
def test_dask_workers_need_not_see_the_folder(lab, tmp_path):
    distributed = pytest.importorskip("distributed", reason="install the dask extra")
    alone = hil.run_campaign(lab / "night.toml", tmp_path / "alone")
    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, scheduler_kwargs={"dashboard": False}, **loopback
    ) as cluster:
        shared = hil.run_campaign(
            lab / "night.toml",
            tmp_path / "shared",
            scheduler=cluster.scheduler_address,
            on_progress=lambda status: (lab / "mine.py").unlink(missing_ok=True),
        )
    assert shared.summary == alone.summary


@pytest.mark.slow
def test_a_recording_and_a_run_folder_that_name_code_load_none(lab):
    telltale = lab / "mine.py.loaded"
    [live] = hil_json("align", "--method", "mine.py:Zoom", "--record", "take", cwd=lab)
    hil_json("run", "night.toml", "--out", "run", "--workers", 1, cwd=lab)
    telltale.unlink()
    meta = lab / "take.sigmf-meta"
    assert "mine.py:Zoom" in meta.read_text() and '"driver": ""' in meta.read_text()
    meta.write_text(meta.read_text().replace('"driver": ""', '"driver": "mine.py:Zoom"'))
    [replayed] = hil_json("replay", "take", cwd=lab)
    assert replayed["angle_deg"] == pytest.approx(live["angle_deg"], abs=3)
    assert command("report", "run", cwd=lab).returncode == 0
    assert not telltale.exists()
    [again] = hil_json("replay", "take", "--method", "mine.py:Zoom", cwd=lab)
    assert again["angle_deg"] == live["angle_deg"] and telltale.exists()


def test_a_failure_names_the_users_file_and_line(tmp_path):
    (tmp_path / "broken.py").write_text(EXAMPLE.replace("axis=(0, 1)", "axis=7"))
    line = 1 + EXAMPLE[: EXAMPLE.index("axis=(0, 1)")].count("\n")
    with pytest.raises(RunError, match=rf"tell\(\) failed at .*broken.py, line {line}: AxisError"):
        hil.simulate(method=f"{tmp_path}/broken.py:Zoom", trials=1)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("zoom", "choose from soft, .* file.py:name"),
        ("absent.py:Zoom", "cannot read absent.py"),
        ("hil.limits:MAX_SEED", "cannot be called"),
    ],
)
def test_a_wrong_name_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        hil.strategy(name, antennas=32, soundings=8)


def test_callables_that_share_a_name_are_refused_but_partials_are_told_apart(tmp_path):
    def campaign(*methods):
        return {"trials": 1, "sweep": {"method": methods}}

    with pytest.raises(InputError, match="two methods are both called"):
        hil.run_campaign(campaign(lambda: OneSweep(), lambda: OneSweep(2)), tmp_path)
    run = hil.run_campaign(campaign(partial(Wrapped, "hard"), partial(Wrapped, "soft")), tmp_path)
    assert [row["method"].rpartition(":")[2] for row in run.summary] == [
        "Wrapped('hard')",
        "Wrapped('soft')",
    ]


@pytest.mark.slow
def test_a_link_message_that_names_code_loads_none(lab):
    named = f"{lab}/mine.py:Zoom"
    greeting = load_settings("emulated").shared() | {"array.driver": named, "method": named}
    with started("tx", "emulated", "--bind", "tcp://127.0.0.1:*", cwd=lab) as tx:
        link = LinkSettings(connect=next_json(tx)["address"])
        with closing(LinkClient(link)) as client, suppress(HilError):
            client.send(Hello(settings=greeting))
        arguments = ("--connect", link.connect, "--snr-db", 20)
        assert hil_json("rx", "emulated", *arguments)[0]["linked"]
        assert not (lab / "mine.py.loaded").exists()


def test_a_class_and_its_object_may_be_mixed_up():
    with hil.open_bench(snr_db=20) as bench:
        assert bench.run(Wrapped).gain > 0.8
        assert bench.run(lambda array, pairs, **_: Wrapped(array=array, soundings=16)).linked
        with pytest.raises(InputError, match=r"Give its class, or hand it to `bench\.run`"):
            bench.align(Wrapped(antennas=32, soundings=16))

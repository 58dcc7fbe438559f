"""What every command owes its user."""

import resource
import subprocess
import sys

import matplotlib.image
import pytest
from typer.testing import CliRunner

from hil.cli.app import app
from running import hil, hil_json, refusal

COMMANDS = (
    *("align", "tx", "rx", "plan", "simulate", "estimate", "emulate", "doctor", "calibrate"),
    *("run", "replay", "report", "track", "init", "keys"),
)


def cap_memory():
    resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_offers_json(command):
    text = " ".join(CliRunner().invoke(app, [command, "--help"]).output.split())
    assert f"hil {command} " in text.partition("Example:")[2]
    assert "--json" in text


def test_help_loads_nothing_heavy():
    script = "import sys, hil.cli.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "scipy", "matplotlib", "zmq", "adi"} & set(loaded)


@pytest.mark.slow
def test_align_prints_a_line_a_repeat_and_draws_the_last(tmp_path):
    lines = hil_json("align", "--repeat", 3, "--plot", tmp_path / "alignment.png")
    keys = {"angle_deg", "soundings", "snr_db", "link_snr_db", "phase_codes", "gain"}
    assert all(keys < line.keys() for line in lines)
    assert len({line["true_angle_deg"] for line in lines}) == 3
    assert matplotlib.image.imread(tmp_path / "alignment.png").std() > 0.05


@pytest.mark.slow
def test_align_prints_for_a_person():
    assert "of the bound" in hil("align").stdout
    assert hil("align", "--repeat", 2).stdout.splitlines()[-1].startswith("mean gain 0.9")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("align missing.toml", "no bench file or profile 'missing.toml'"),
        ("align --channel missing.csv", "neither a model nor a file"),
        ("align --set aray.elements=8", "Did you mean array?"),
        ("align --set array.elements=1000000000", "1024"),
        ("align --soundings 1000000000", "16,384"),
        ("align --snr-db nan", "finite"),
        ("align --repeat 0", "from 1"),
        ("align --channel /dev/zero", "larger than the limit"),
        ("align /dev/zero", "larger than the limit"),
        ("plan --antennas 33", "even number"),
        ("plan --snr-db=-60", "the most allowed"),
        ("simulate --antennas 1000000000", "2,048"),
        ("tx --bind tcp://*:5555", "needs keys"),
        ("track --blockage 9-3", "first and last step"),
    ],
)
def test_bad_input_is_one_message_and_status_2_in_little_memory(arguments, cause):
    message = refusal(*arguments.split(), preexec_fn=cap_memory)
    assert cause in message
    assert message.count("\n") == 1


def test_a_failed_run_has_status_1_and_a_traceback_only_on_request():
    assert "no sync" in refusal("align", "--snr-db=-60", status=1)
    assert "Traceback" in hil("align", "--snr-db=-60", "--debug").stderr

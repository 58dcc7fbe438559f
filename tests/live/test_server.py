"""Who gets in, what bad input meets, and that RF goes off."""

import http.client
import signal
import socket
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from hil.errors import InputError
from hil.live.folder import Folder
from live_pages import live
from running import eventually, refusal

PATHS = ["", "setup", "static/live.js", "bokeh/bokeh.min.js", "download/result.json", "elsewhere"]
STOP = {"action": "stop"}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with live("emulated-lab", cwd=tmp_path_factory.mktemp("live")) as served:
        yield served


@contextmanager
def handshaken(served, query=None, **headers):
    connection = http.client.HTTPConnection(served.host, timeout=60)
    handshake = {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
    }
    path = f"/socket?{served.query if query is None else query}"
    connection.request("GET", path, headers=handshake | headers)
    with closing(connection), connection.sock.dup():
        yield connection.getresponse().status


def socket_status(served, **options):
    with handshaken(served, **options) as status:
        return status


@pytest.mark.parametrize(
    "wrong",
    [
        {"query": ""},
        {"query": "token="},
        {"query": "token=guess"},
        {"query": "token=%ff%00"},
        {"Host": "bench.example"},
        {"Host": "localhost.bench.example:80"},
        {"Host": "bench.example", "Origin": "http://bench.example"},
        {"Origin": "http://bench.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
    ids=str,
)
def test_every_page_socket_and_action_refuses_a_stranger(served, wrong):
    answers = [served.request(path, **wrong) for path in PATHS]
    answers.append(served.request("command", {"action": "align"}, **wrong))
    assert {status for status, _ in answers} == {403}
    assert not any(served.query.removeprefix("token=").encode() in body for _, body in answers)
    assert socket_status(served, **wrong) == 403


def test_the_owner_gets_in_also_through_a_tunnel_on_another_port(served):
    for host in (served.host, "localhost:9000"):
        headers = {"Host": host, "Origin": f"http://{host}"}
        statuses = [served.request(path, **headers)[0] for path in PATHS]
        assert statuses == [200, 200, 200, 200, 404, 404]
        assert served.request("command", STOP, **headers)[0] == 200
        assert socket_status(served, **headers) == 101


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's table of sockets")
def test_it_listens_on_loopback_only(served):
    tables = [path.read_text() for path in Path("/proc/net").glob("tcp*")]
    rows = [line.split() for table in tables for line in table.splitlines()[1:]]
    ours = {row[1] for row in rows if row[3] == "0A" and row[1].endswith(f":{served.port:04X}")}
    assert ours == {f"0100007F:{served.port:04X}"}


@pytest.mark.parametrize(
    ("body", "named"),
    [
        (b"{", "JSON"),
        ({"action": "dance"}, "'align'"),
        ({"action": "align", "method": "os:getcwd"}, "--method"),
        ({"action": "align", "record": "../take"}, "no folder"),
        ({"action": "align", "speed": 1}, "speed"),
        ({"action": "save", "name": "room"}, "Measure first"),
        ({"action": "set", "knob": "gain", "value": 1}, "aim-angle_deg"),
        ({"action": "set", "knob": "aim-angle_deg", "value": 91}, "from -60 to 60"),
        ({"action": "set", "knob": "blocked", "value": 2}, "true or false"),
        (b'{"action": "set", "knob": "user-snr_db", "value": NaN}', "value"),
    ],
)
def test_a_bad_command_is_refused_with_its_cause(served, body, named):
    status, answer = served.request("command", body)
    assert status == 400 and named in answer.decode()


@pytest.mark.parametrize(
    "name", ["", "..", "../up", "/tmp/x", "a/b", "a\\b", ".x", "a\n", "é" * 101]
)
def test_a_name_cannot_leave_the_folder(tmp_path, name):
    with pytest.raises(InputError, match="no folder"), Folder(tmp_path).saving(name, ".nc"):
        pass


def test_a_name_replaces_no_file_and_follows_no_link(tmp_path):
    (tmp_path / "Raum ä.sigmf-data").touch()
    (tmp_path / "Raum ä-2.sigmf-meta").symlink_to(tmp_path / "elsewhere/take")
    with Folder(tmp_path).saving("Raum ä.sigmf", ".sigmf-meta") as path:
        assert path == tmp_path / "Raum ä-3.sigmf-meta"


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_turns_rf_off_in_the_middle_of_a_run(lab, number):
    method = "visible_bench.py:dawdle"
    # A shell that runs the tests in the background has them ignore SIGINT or SIGHUP.
    heeding = {"preexec_fn": lambda: signal.signal(number, signal.SIG_DFL)}
    with live("bench.toml", "--method", method, "--unwatched-s", 600, cwd=lab, **heeding) as served:
        assert not (lab / "on-air").exists()
        assert served.command("align", method=method) == (200, None)
        eventually((lab / "dawdling").exists, 60)
        assert (lab / "on-air").exists()
        assert served.command("track") == (409, "align is under way. Stop it first.")
        served.process.send_signal(number)
        eventually(lambda: not (lab / "on-air").exists())
        (lab / "dawdling").unlink()
        served.process.wait(60)
        assert not (lab / "on-air").exists()


@pytest.mark.slow
def test_a_page_whose_socket_stays_open_and_silent_counts_as_gone(lab):
    method = "visible_bench.py:dawdle"
    with (
        live("bench.toml", "--method", method, "--unwatched-s", 1, cwd=lab) as served,
        handshaken(served) as status,
    ):
        assert status == 101 and served.command("align", method=method) == (200, None)
        eventually((lab / "dawdling").exists, 60)
        eventually(lambda: not (lab / "on-air").exists(), 60)


@pytest.mark.slow
def test_it_says_what_keeps_it_from_starting(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Give another --port" in refusal("live", "--port", taken.getsockname()[1])
    assert "nowhere.toml" in refusal("live", "nowhere.toml", "--port", 0)
    assert "no method 'guess'" in refusal("live", "--method", "guess", "--port", 0)

    bare = "import sys; sys.modules['bokeh'] = None; from hil.cli.app import main; main()"
    done = subprocess.run([sys.executable, "-c", bare, "live"], capture_output=True, text=True)
    assert done.returncode == 2 and 'pip install ".[live]"' in done.stderr

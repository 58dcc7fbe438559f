"""Run the `hil` command as a user does."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager

HIL = [sys.executable, "-m", "hil"]


def hil(*arguments, timeout=240, **options):
    command = [*HIL, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def hil_json(*arguments, **options):
    done = hil(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def refusal(*arguments, status=2, **options):
    """Return the message of a command that must fail cleanly."""
    done = hil(*arguments, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    assert "unexpected" not in done.stderr
    return done.stderr


@contextmanager
def started(*arguments, prefix=(), **options):
    """Yield a running command that prints JSON lines, and kill it afterwards."""
    command = [*prefix, *HIL, *map(str, arguments), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def next_json(process):
    line = process.stdout.readline()
    assert line, f"{process.args} ended with status {process.wait()}"
    return json.loads(line)


def eventually(condition, within_s=20):
    """Wait for something that another thread or process does. The limit only catches a hang."""
    deadline_s = time.monotonic() + within_s
    while not condition():
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.01)

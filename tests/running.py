"""Run the `hil` command as a user does."""

import json
import subprocess
import sys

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

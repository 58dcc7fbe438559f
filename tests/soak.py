"""Many alignments between `hil tx` and `hil rx`, through lost messages and a killed transmitter.

`make soak` runs the long version, on Linux: once in process, and once through pyadi-iio.
"""

import json
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from running import hil_json, next_json, started
from unreliable_network import UnreliableNetwork

MOST_GROWTH_MB = 5


def soak(alignments, restarts, folder, *, pyadi):
    """Check every result, and return the figures of the run."""
    scene = ("--seed", 1, "--snr-db", 20, "--channel", "single-path")
    with socket.create_server(("127.0.0.1", 0)) as spare:
        address = f"tcp://127.0.0.1:{spare.getsockname()[1]}"
    with ExitStack() as stack:
        if pyadi:
            bench, receiver_scene = folder / "bench.toml", ()
            emulator = stack.enter_context(started("emulate", *scene, "--write", bench))
            truths_deg = [next_json(emulator)["true_angle_deg"]] * alignments
        else:  # each alignment has a channel of its own, so a lost or doubled one shows
            bench, receiver_scene = "emulated", scene
            undisturbed = hil_json("align", *scene, "--repeat", alignments, timeout=None)
            truths_deg = [line["true_angle_deg"] for line in undisturbed]

        def start_transmitter():
            quiet = {"stderr": subprocess.DEVNULL}
            process = stack.enter_context(started("tx", bench, "--bind", address, **quiet))
            next_json(process)
            return process

        transmitter = start_transmitter()
        network = stack.enter_context(UnreliableNetwork(address, lost=0.05))
        link = ("--connect", network.address, "--set", "link.timeout_s=0.1")
        receiver = stack.enter_context(
            started("rx", bench, *receiver_scene, *link, "--repeat", alignments)
        )
        life, memory_mb = alignments // (restarts + 1), {"rx": [], "tx": []}
        for number, truth_deg in enumerate(truths_deg, 1):
            line = next_json(receiver)
            assert abs(line["angle_deg"] - truth_deg) < 1, (number, line)
            assert line["link_snr_db"] > 27 and not line["warnings"], (number, line)
            if number % life == 0 and number <= life * restarts:
                memory_mb["rx"].append(resident_mb(receiver))
                memory_mb["tx"].append(resident_mb(transmitter))
                transmitter.kill()
                transmitter.wait()
                transmitter = start_transmitter()
        assert receiver.stdout.read() == "" and receiver.wait() == 0
    assert memory_mb["rx"][-1] - memory_mb["rx"][0] < MOST_GROWTH_MB
    return {"alignments": alignments, "messages": network.fates, "memory_mb": memory_mb}


def resident_mb(process):
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(process.pid)])) // 1024


if __name__ == "__main__":
    for through_pyadi in (False, True):
        with tempfile.TemporaryDirectory() as scratch:
            count = int(sys.argv[1]) if sys.argv[1:] else 2000
            figures = soak(count, 10, Path(scratch), pyadi=through_pyadi)
        print(json.dumps({"pyadi": through_pyadi, **figures}), flush=True)

"""`hil --help` beside importing three of its libraries."""

import subprocess
import sys
from functools import partial

from timing import Row, best_s


def measure() -> list[Row]:
    run = partial(subprocess.run, check=True, capture_output=True)
    commands = (["-m", "hil", "--help"], ["-c", "import numpy, pydantic, typer"])
    ours, beside = best_s([partial(run, [sys.executable, *each]) for each in commands], turns=15)
    return [
        ("`hil --help`, beside importing numpy, pydantic and typer", 1e3 * ours, 1e3 * beside, "ms")
    ]

"""Print the speed benchmarks as a Markdown table. Name some to run only those."""

import importlib
import sys

from threadpoolctl import threadpool_limits

from hil import DeviceError

BENCHMARKS = (
    "estimator",
    "receiver",
    "demodulator",
    "simulator",
    "rounds",
    "round_trips",
    "alignment_time",
    "start_up",
    "scaling",
)


def main() -> None:
    print("| Work | Ours | Beside | Ratio |\n|---|---|---|---|")
    for name in sys.argv[1:] or BENCHMARKS:
        measure = importlib.import_module(name).measure
        try:
            with threadpool_limits(1):
                rows = measure()
        except DeviceError as error:
            print(f"{name} is left out: {error}", file=sys.stderr)
            continue
        for work, ours, beside, unit in rows:
            ratio = f"{ours / beside:.1f}x" if ours >= beside else f"1/{beside / ours:.1f}"
            print(f"| {work} | {ours:,.4g} {unit} | {beside:,.4g} {unit} | {ratio} |", flush=True)


if __name__ == "__main__":
    main()

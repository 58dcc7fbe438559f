"""A campaign from Python: find how many soundings a weak link needs.

python examples/scripted.py runs/scripted
"""

import sys

import hil

TARGET_GAIN = 0.6


def main(folder: str) -> None:
    campaign = {
        "name": "How many soundings does -6 dB need?",
        "bench": "emulated",
        "seed": 1,
        "trials": 30,
        "fixed": {"snr_db": -6},
        "sweep": {"soundings": [16 * 2**n for n in range(4)]},
    }
    run = hil.run_campaign(campaign, folder)
    for row in run.summary:
        low, high = row["gain_low"], row["gain_high"]
        print(f"{row['soundings']:4} soundings: gain {low:.2f} to {high:.2f}")
    enough = [row["soundings"] for row in run.summary if row["gain_low"] > TARGET_GAIN]
    print(f"Surely above {TARGET_GAIN}: {enough}. See {hil.write_report(folder)}.")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "runs/scripted")

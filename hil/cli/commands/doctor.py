from dataclasses import asdict

from hil.cli import options
from hil.cli.output import print_json
from hil.errors import RunError


def command(
    bench: options.Bench = "emulated",
    calibration: options.Calibration = None,
    seed: options.Seed = None,
    overrides: options.Overrides = None,
    json: options.Json = False,
) -> None:
    """Check a bench, and say how to mend each problem.

    It transmits once the devices pass, so put the two ends in line of sight. It leaves RF off and
    the amplifiers pinched off.

    Example: hil doctor emulated-uncalibrated
    """
    from hil.files.settings import parse_overrides
    from hil.settings.bench import load_settings
    from hil.settings.options import shorthand
    from hil.station.doctor import diagnose

    changes = shorthand(seed, calibration=calibration, overrides=parse_overrides(overrides))
    problems = []
    for finding in diagnose(load_settings(bench, changes)):
        if json:
            print_json(asdict(finding))
        else:
            status = finding.status.upper() if finding.status == "problem" else finding.status
            print(f"{status:8} {finding.check:23} {finding.detail}", flush=True)
        if finding.status == "problem":
            problems.append(finding.check)
    if problems:
        raise RunError(f"the bench needs mending: {', '.join(problems)}.")

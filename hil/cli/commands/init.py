from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.cli import options
from hil.cli.output import print_json
from hil.errors import InputError


def command(
    profile: Annotated[str, Argument(help="The built-in profile to start from.")] = "emulated",
    out: Annotated[Path, Option(help="The bench file to write.")] = Path("bench.toml"),
    every_setting: Annotated[
        bool, Option("--all", help="Write every setting, with its explanation and its default.")
    ] = False,
    overrides: options.Overrides = None,
    json: options.Json = False,
) -> None:
    """Write a bench file with the settings that this bench needs.

    Example: hil init adar1000-pluto --out bench.toml
    """
    from hil.files.settings import parse_overrides
    from hil.files.text import write_atomically
    from hil.settings.bench import load_settings
    from hil.settings.writing import commented_bench_file, short_bench_file

    settings = load_settings(profile, parse_overrides(overrides))
    if out.is_file():
        raise InputError(f"{out} exists, and is left as it is. Give another name with --out.")
    write_atomically(out, (commented_bench_file if every_setting else short_bench_file)(settings))
    if json:
        print_json({"file": str(out)})
    else:
        missing = ", ".join(settings.missing_uris())
        first = f"Fill in each uri ({missing})" if missing else "Edit it"
        print(f"Wrote {out}. {first}, then check the bench with `hil doctor {out}`.")

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.cli import options
from hil.cli.output import print_json


def command(
    folder: Annotated[Path, Argument(help="Where to put them.")] = Path("keys"),
    receiver: Annotated[str, Option(help="A name, to add another receiver.")] = "receiver",
    json: options.Json = False,
) -> None:
    """Make the keys that a link between two hosts needs.

    Example: hil keys lab-keys
    """
    from hil.link.keys import make_keys

    tx_folder, rx_folder = make_keys(folder, receiver)
    if json:
        print_json({"transmitter": str(tx_folder), "receiver": str(rx_folder)})
    else:
        print(f"Copy {tx_folder} to the transmitter's host, and give it to `hil tx --keys`.")
        print(f"Copy {rx_folder} to the receiver's host, and give it to `hil rx --keys`.")

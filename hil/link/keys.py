"""CURVE keys, kept in ZeroMQ's certificate files with a folder for each host.

transmitter/transmitter.key_secret
transmitter/allowed/NAME.key         one for each receiver that may connect
NAME/receiver.key_secret
NAME/transmitter.key
"""

import re
import shutil
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.auth.certs import create_certificates

from hil.errors import InputError
from hil.files.text import read_text
from hil.limits import MAX_SETTINGS_BYTES

_Z85_KEY = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"


@dataclass(frozen=True)
class Keys:
    public: bytes
    secret: bytes = field(repr=False)
    peers: tuple[bytes, ...]
    """The public keys of the other end: the allowed receivers, or the one transmitter."""


def make_keys(folder: Path, receiver: str = "receiver") -> tuple[Path, Path]:
    """Add a receiver, and the transmitter if it is new. Return their two folders."""
    if not re.fullmatch(r"\w[\w-]*", receiver) or receiver.lower() == "transmitter":
        raise InputError(f"{receiver!r} cannot name a receiver; use letters, digits, - and _.")
    tx_folder, rx_folder = folder / "transmitter", folder / receiver
    if rx_folder.exists():
        raise InputError(
            f"{rx_folder} exists, and keys are never overwritten. "
            "Add another receiver with --receiver NAME, or choose another folder."
        )
    try:
        for private in (tx_folder, rx_folder):
            private.mkdir(mode=0o700, parents=True, exist_ok=True)
        (tx_folder / "allowed").mkdir(exist_ok=True)
        for place, name in ((tx_folder, "transmitter"), (rx_folder, "receiver")):
            if not (place / f"{name}.key_secret").exists():
                Path(create_certificates(place, name)[1]).chmod(0o600)
        shutil.copy(tx_folder / "transmitter.key", rx_folder)
        shutil.copy(rx_folder / "receiver.key", tx_folder / "allowed" / f"{receiver}.key")
    except OSError as error:
        raise InputError(f"cannot write keys into {folder}: {error}.") from None
    return tx_folder, rx_folder


def transmitter_keys(folder: str | Path) -> Keys:
    own = _station_folder(Path(folder), "transmitter")
    allowed = sorted(own.glob("allowed/*.key"))
    if not allowed:
        raise InputError(f"{own / 'allowed'} lists no receiver. Add one with `hil keys`.")
    return _load(own / "transmitter.key_secret", allowed)


def receiver_keys(folder: str | Path) -> Keys:
    own = _station_folder(Path(folder), "receiver")
    return _load(own / "receiver.key_secret", [own / "transmitter.key"])


def _station_folder(folder: Path, station: str) -> Path:
    for candidate in (folder, folder / station):
        if (candidate / f"{station}.key_secret").is_file():
            return candidate
    raise InputError(
        f"there is no {station}.key_secret in {folder}. Give the folder that `hil keys` made."
    )


def _load(secret_file: Path, peer_files: list[Path]) -> Keys:
    secret = _read_key(secret_file, secret=True)
    return Keys(zmq.curve_public(secret), secret, tuple(map(_read_key, peer_files)))


def _read_key(path: Path, *, secret: bool = False) -> bytes:
    """ZeroMQ's own reader would refuse a key that was pasted into a Windows editor."""
    text = read_text(path, MAX_SETTINGS_BYTES, replace=True)
    name = "secret-key" if secret else "public-key"
    if not (found := re.search(rf'^\s*{name}\s*=\s*"({_Z85_KEY})"', text, re.MULTILINE)):
        raise InputError(f"{path} holds no key. Copy it again, or run `hil keys`.")
    return found[1].encode()

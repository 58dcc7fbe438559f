"""Formats that we know and do not read, and the table to make from them."""

import re
from typing import Literal, NamedTuple

from hil.files.source import Source

Content = Literal["sweeps", "patterns", "a calibration", "paths"]

TABLE_TO_MAKE: dict[Content, str] = {
    "sweeps": "a CSV table with a column for each beam and a row for each sweep, in dB",
    "patterns": "a CSV table with the columns angle_deg and each beam's gain in dB, for one cut",
    "a calibration": (
        "a CSV table with the columns angle_deg, e0_re, e0_im, e1_re, ...: each element's response "
        "at your carrier, a row for each angle. A calibration may also be a table of element, "
        "phase_deg: the correction to add, a row for each element"
    ),
    "paths": "a CSV table of snapshot, angle_deg, delay_ns, vv_re, vv_im, with a row for each path",
}


class Unread(NamedTuple):
    name: str
    suffix: str = ""
    text: str = ""
    """A pattern for the start of a text file."""
    signature: bytes = b""
    remedy: str = ""
    """Where there is an easier one than to make a table."""


_AS_CSV = "Save the sheet as 'CSV UTF-8'."
_UNPACK = "Unpack it. If it is a workbook, save the sheet as 'CSV UTF-8'."
_UNREAD = (
    Unread(
        "a Touchstone file of S-parameters",
        r"s\d+p",
        r"(?im)^\s*(#\s*[kmg]?hz\s+[syzhg]\s+(db|ma|ri)\b|\[version\]\s*2\.)",
    ),
    Unread("an HFSS far-field file", "ffd", r"\A\s*(\S+[ \t]+\S+[ \t]+\d+\s*\n){2}\s*Frequencies"),
    Unread("a CST far-field source", "ffs", r"(?i)//\s*CST Farfield Source"),
    Unread("a CST far-field export", text=r"(?i)\A\s*Theta\s*\[deg\.\]\s+Phi\s*\[deg\.\]\s+Abs\("),
    Unread("a Feko far-field file", "ffe", r"(?i)##\s*File Type:\s*Far Field"),
    Unread("a GRASP cut file", "cut"),
    Unread("an MSI Planet antenna pattern", "msi|pln", r"(?m)^HORIZONTAL\s+360\s*$"),
    Unread("a Wireless InSite antenna pattern", "uan", "begin_<parameters>"),
    Unread("a CITIfile of a network analyser", "cti|citi", r"(?m)^CITIFILE\s"),
    Unread(
        "a network analyser's trace against frequency",
        # Keysight's preamble, or any maker's header of a frequency and only S-parameters.
        text=r'(?im)^[\s"]*(!CSV A\.\d|BEGIN CH\d+_DATA'
        r"|freq[^,;\t\n]*([,;\t][^,;\t\n]*?(?<![a-z])S[1-4][1-4](?!\d)[^,;\t\n]*)+[,;\s]*$)",
    ),
    Unread(
        "a spectrum analyser's trace against frequency",
        text=r'(?im)^[\s"]*(! ?FILETYPE CSV|Type"?;"?(FS|FP|ES)[A-Z]|Spectrum Analy[sz]er"?,)',
    ),
    Unread(
        "a TMYTEK antenna kit's table of phase offsets",
        text=r'(?im)^[\s"]*AAKIT[_ ]NAME\b',
        remedy="From its row OFFSET_TX, make a CSV table of element, phase_deg: the correction to "
        "add, a row for each element. The kit does not state their sign, so check it on one beam.",
    ),
    Unread("a SigMF recording", r"sigmf(-\w+)?", remedy="`hil replay` takes it."),
    Unread("a JSON file", text=r'\A\s*(\[\s*)?\{\s*"'),
    Unread("an HDF5 file", signature=b"\x89HDF"),
    Unread("a Parquet file", signature=b"PAR1\x15"),
    Unread("a packet capture", "pcap|pcapng"),
    Unread("an Excel workbook", signature=b"\xd0\xcf\x11\xe0", remedy=_AS_CSV),
    Unread("a workbook or a ZIP archive", signature=b"PK\x03\x04", remedy=_UNPACK),
    Unread("a gzip archive", signature=b"\x1f\x8b", remedy="Unpack it."),
)


def unread_format(source: Source) -> Unread | None:
    suffix = source.path.suffix.casefold().removeprefix(".")
    for known in _UNREAD:
        if (
            (known.suffix and re.fullmatch(known.suffix, suffix))
            or (known.text and re.search(known.text, source.head_text))
            or (known.signature and source.head.startswith(known.signature))
        ):
            return known
    return None

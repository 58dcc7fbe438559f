"""A matrix of sweeps by beams from NumPy: `.npy`, or one of the arrays in an `.npz`."""

import io
import warnings
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.files.matrices import MAX_MATRIX_FILE_BYTES, matrix_table
from hil.files.source import Source
from hil.files.tables import Table

NAME = "a NumPy file"
HOLDS = "sweeps"


def recognises(source: Source) -> bool:
    zipped = source.head.startswith(b"PK\x03\x04") and b".npy" in source.head[:300]
    return source.head.startswith(b"\x93NUMPY") or zipped


def read(source: Source) -> Table:
    return matrix_table(source, variables_of(source))


def variables_of(source: Source) -> dict[str, Any]:
    content = io.BytesIO(source.content(MAX_MATRIX_FILE_BYTES))
    try:
        with warnings.catch_warnings(action="ignore"):
            loaded = np.load(content, allow_pickle=False)
            arrays = {"array": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except Exception as error:  # damage shows as errors of the parser, of zipfile or of zlib
        if "allow_pickle" in str(error):
            raise InputError(
                f"{source.path} holds pickled Python objects, which are never loaded. "
                "Save a plain array of floats."
            ) from None
        raise InputError(
            f"{source.path} is damaged or cut short: {error}. Save it again."
        ) from None
    return arrays

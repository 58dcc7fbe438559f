"""A matrix of sweeps by beams from a MATLAB file of any version. It may stand in a struct."""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.files.matrices import MAX_MATRIX_FILE_BYTES, matrix_table
from hil.files.source import Source
from hil.files.tables import Table

NAME = "a MATLAB file"
HOLDS = "sweeps"

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_SPARSE_CLASS, _PLAIN_CLASSES, _OPAQUE_CLASS = 5, range(4, 16), 17
_COMPLEX_FLAG = 0x800
_NUMERIC_CLASS = re.compile(r"double|single|u?int\d+")


def recognises(source: Source) -> bool:
    if source.head.startswith(b"MATLAB ") and b"MAT-file" in source.head[:32]:
        return True
    return source.path.suffix.casefold() == ".mat" and not source.head_text  # `save -ascii` is text


def read(source: Source) -> Table:
    return matrix_table(source, variables_of(source))


def variables_of(source: Source) -> dict[str, Any]:
    """Return each variable by name, and each field of a struct as `struct.field`."""
    is_hdf5 = source.head.startswith(b"MATLAB 7.3")
    content = source.content(MAX_MATRIX_FILE_BYTES)
    try:
        return _hdf5_variables(content) if is_hdf5 else _tagged_variables(content)
    except Exception as error:  # SciPy and h5py pass on whatever their parsers meet
        raise InputError(
            f"{source.path} is not a whole MATLAB file: {error}. Copy it again, or save the "
            "matrix alone with save(name, 'variable', '-v7')."
        ) from None


def _hdf5_variables(content: bytes) -> dict[str, Any]:
    """Version 7.3 is HDF5, with each matrix's axes in reverse and each struct a group."""
    import h5py

    variables: dict[str, Any] = {}
    room = MAX_MATRIX_FILE_BYTES

    def take(place: str, item: Any) -> None:
        nonlocal room
        if place.startswith("#") or not isinstance(item, h5py.Dataset):  # the insides of cells
            return
        name = place.replace("/", ".")
        kind = np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str).item()
        is_matrix = _NUMERIC_CLASS.fullmatch(kind) and not (
            "MATLAB_empty" in item.attrs or "MATLAB_sparse" in item.parent.attrs
        )
        variables[name] = None
        if is_matrix and not (item.external or item.is_virtual):  # those would open other files
            if (room := room - item.nbytes) < 0:
                raise ValueError(f"it unpacks to more than {MAX_MATRIX_FILE_BYTES >> 20} MiB")
            matrix = np.asarray(item[()]).T
            variables[name] = matrix["real"] + 1j * matrix["imag"] if matrix.dtype.names else matrix

    with h5py.File(io.BytesIO(content)) as file:
        file.visititems(take)
    return variables


def _tagged_variables(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    if 0 not in content[:4]:  # version 4 starts with a small number, and has no tags
        order = "<" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
        _check_tags(memoryview(content)[_HEADER_BYTES:], order)
    with warnings.catch_warnings(action="ignore"):
        return dict(_flattened(loadmat(io.BytesIO(content), simplify_cells=True)))


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, value


def _check_tags(data: memoryview, order: str) -> list[tuple[int, memoryview]]:
    """Return the data elements. SciPy trusts their tags, and a damaged one crashes the process."""
    elements = []
    while len(data):
        kind, size = struct.unpack_from(f"{order}II", data)
        start = 8
        if kind >> 16:  # a small element shares one word between its type and its size
            kind, size, start = kind & 0xFFFF, kind >> 16, 4
        body = data[start : start + size]
        if len(body) < size:
            raise ValueError("it is cut short")
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, MAX_MATRIX_FILE_BYTES)
            _check_tags(memoryview(unpacked), order)
        elif kind == _MATRIX and size:
            _check_matrix(_check_tags(body, order), order)
        elif kind not in (*_PLAIN_TYPES, _MATRIX):
            raise ValueError(f"it has data of the unknown type {kind}")
        elements.append((kind, body))
        data = data[start + size + (0 if kind == _COMPRESSED else -(start + size) % 8) :]
    return elements


def _check_matrix(parts: list[tuple[int, memoryview]], order: str) -> None:
    flags, _ = struct.unpack(f"{order}II", parts[0][1])
    kind = flags & 0xFF
    if kind < _OPAQUE_CLASS:
        shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}I", parts[1][1])
        # SciPy makes room for every cell of a struct before it reads one.
        most = math.inf if kind == _SPARSE_CLASS else sum(8 + len(body) for _, body in parts)
        if len(shape) < 2 or math.prod(shape) > most:
            raise ValueError("a matrix has an impossible shape")
    if kind in _PLAIN_CLASSES:
        # Flags, shape and name; a sparse matrix's indices; the real part, and the imaginary one.
        needed = 3 + 2 * (kind == _SPARSE_CLASS) + 1 + bool(flags & _COMPLEX_FLAG)
        if len(parts) != needed or any(kind not in _PLAIN_TYPES for kind, _ in parts):
            raise ValueError("a matrix lacks some of its parts")

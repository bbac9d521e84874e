"""The file's bytes: a header, a JSON document, raw arrays, and a checksum of them all."""

import hashlib
import json
import math
import os
import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from retrodoe import files, limits
from retrodoe.errors import RODError
from retrodoe.fields import Field
from retrodoe.version import __version__

VERSION = 3
# As in PNG, the signature does not survive a transfer that alters line ends or the high bit.
SIGNATURE = b"\x89ROD\r\n\x1a\n"
_HEADER = struct.Struct("<8sIQQ")  # signature, version, bytes of JSON, bytes of arrays
_DIGEST = hashlib.sha256().digest_size
_TYPES = {"float64": "<f8", "int64": "<i8", "uint8": "u1"}

PathLike = str | os.PathLike[str]


def write(
    path: PathLike,
    document: Mapping[str, Any],
    arrays: Sequence[NDArray[Any]],
    inputs: Iterable[PathLike] = (),
) -> None:
    # Sums round differently in another memory order, so the order is kept too.
    orders: list[Any] = ["F" if np.isfortran(array) else "C" for array in arrays]
    listed = [
        {"type": array.dtype.name, "shape": array.shape, "order": order}
        for array, order in zip(arrays, orders, strict=True)
    ]
    text = json.dumps({**document, "arrays": listed}, allow_nan=False).encode()
    size = sum(array.nbytes for array in arrays)
    _check_size(path, _HEADER.size + len(text) + size + _DIGEST)
    digest = hashlib.sha256()
    with files.replacing(path, inputs=inputs) as temporary, temporary.open("wb") as sink:

        def put(chunk: bytes) -> None:
            digest.update(chunk)
            sink.write(chunk)

        put(_HEADER.pack(SIGNATURE, VERSION, len(text), size) + text)
        for array, order in zip(arrays, orders, strict=True):
            put(array.astype(_TYPES[array.dtype.name], copy=False).tobytes(order))
        sink.write(digest.digest())


def read(path: PathLike) -> tuple[int, Any, list[NDArray[Any]]]:
    """The format, the document and its arrays, from a file that is whole and of a known version."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise RODError(f"Expected a model file's name, not {type(path).__name__}.")
    try:
        with open(os.path.expanduser(path), "rb") as stream:
            version, text, raw = _verified(stream, path)
    except FileNotFoundError:
        raise RODError(f"There is no file '{path}'.") from None
    except OSError as error:
        raise RODError(f"Cannot read '{path}': {error.strerror}.") from error
    try:
        document = json.loads(text.decode())
        return version, document, _arrays(Field(document, [])["arrays"], raw)
    except (ValueError, RecursionError) as error:
        raise RODError(f"'{path}' is not a valid model file: {error}") from None


def _check_size(path: PathLike, size: int) -> None:
    if size > limits.MODEL_FILE_BYTES:
        raise RODError(
            f"The model in '{path}' takes {size:,} bytes; the limit is "
            f"{limits.MODEL_FILE_BYTES:,}. Fit it with fewer levels or predictors."
        )


def _verified(stream: BinaryIO, path: PathLike) -> tuple[int, bytes, bytes]:
    header = stream.read(_HEADER.size)
    if not header:
        raise RODError(f"'{path}' is empty. Save the model again.")
    if not SIGNATURE.startswith(header[: len(SIGNATURE)]):
        raise RODError(
            f"'{path}' is not a retrodoe model file. Make one with fit.save() or rod fit --save."
        )
    cut_short = RODError(f"'{path}' is cut short. Copy or save the model again.")
    if len(header) < _HEADER.size:
        raise cut_short
    _, version, text_size, raw_size = _HEADER.unpack(header)
    if version > VERSION:
        raise RODError(
            f"'{path}' has model format {version}, which is newer than the format {VERSION} that "
            f"retrodoe {__version__} reads. Upgrade retrodoe."
        )
    size = _HEADER.size + text_size + raw_size + _DIGEST
    if stream.seekable() and os.fstat(stream.fileno()).st_size < size:
        raise cut_short
    _check_size(path, size)
    text, raw = stream.read(text_size), stream.read(raw_size)
    digest = hashlib.sha256(header + text)
    digest.update(raw)
    if stream.read(_DIGEST + 1) != digest.digest() or version < 1:
        raise RODError(
            f"'{path}' was altered or damaged: its checksum does not match. "
            "Copy or save the model again."
        )
    return version, text, raw


def _arrays(listed: Field, raw: bytes) -> list[NDArray[Any]]:
    arrays, start = [], 0
    for entry in listed.items():
        dtype = np.dtype(_TYPES[entry["type"].choice(_TYPES)])
        shape = entry["shape"].wholes(0, limits.MODEL_FILE_BYTES)
        entry.require(len(shape) <= 64, "has too many dimensions")
        count = math.prod(shape)
        entry.require(start + count * dtype.itemsize <= len(raw), "runs past the end of the file")
        order: Any = entry["order"].choice(("C", "F"))
        stored = np.frombuffer(raw, dtype, count, start).reshape(shape, order=order)
        # The copy is aligned, writable and in the machine's byte order, as the kernels need.
        arrays.append(stored.astype(dtype.newbyteorder("=")))
        start += stored.nbytes
    listed.require(start == len(raw), "leaves bytes unaccounted for")
    return arrays

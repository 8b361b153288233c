"""A nested mapping of arrays and plain values, as one netCDF file. No pickle is involved.

Arrays are variables. Everything else is JSON in the variable ``manifest``, which refers to them.
HDF5 can crash on a failed write and hang on a damaged file, so it only ever works in memory, on
bytes that a seal at the end of the file has vouched for.
"""

import hashlib
import io
import json
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from bayesmev._core.errors import InputError
from bayesmev._version import SAVED_FIT_MARK as MARK
from bayesmev._version import __version__

# An attribute's name, and the start of the seal. A file that holds either must have a true seal.
SEALED, SEAL = "bayesmev_sealed", b"\nbayesmev seal sha256 "


def _digest(arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(
            name.encode() + arrays[name].astype(arrays[name].dtype.newbyteorder("<")).tobytes()
        )
    return digest.hexdigest()


def flattened(content: dict[str, Any]) -> tuple[str, dict[str, np.ndarray]]:
    """The manifest, and the flat arrays that it refers to."""
    arrays: dict[str, np.ndarray] = {}

    def packed(value: object, key: str) -> Any:
        if isinstance(value, dict):
            # As pairs, so that no user's text is a name in the file or can pass for a reference.
            return {
                "items": [
                    [k, packed(v, k if k.isascii() and k.isidentifier() else key)]
                    for k, v in value.items()
                ]
            }
        if isinstance(value, np.ndarray | np.generic):
            name, array = f"{key[:40]}_{len(arrays)}", np.asarray(value)
            arrays[name] = array.astype("int8" if array.dtype == bool else array.dtype).ravel()
            return {"array": name, "shape": array.shape, "bool": array.dtype == bool}
        return {"plain": value}

    return json.dumps(packed(content, "value")), arrays


def restored(manifest: str | bytes, arrays: dict[str, np.ndarray]) -> Any:
    def unpacked(node: dict[str, Any]) -> Any:
        if "items" in node:
            return {key: unpacked(value) for key, value in node["items"]}
        if "array" in node:
            array = arrays.setdefault(node["array"], np.empty(0)).reshape(node["shape"])
            return array.astype(bool) if node["bool"] else array
        return node["plain"]

    return unpacked(json.loads(manifest))


def write(path: Path, content: dict[str, Any], version: int) -> None:
    manifest, arrays = flattened(content)
    arrays["manifest"] = np.frombuffer(manifest.encode(), dtype="uint8")
    attrs = {MARK: version, "bayesmev_version": __version__, "sha256": _digest(arrays), SEALED: 1}
    with io.BytesIO() as memory:
        with h5netcdf.File(memory, "w") as file:
            file.attrs.update(attrs)
            for name, array in (item for item in arrays.items() if item[1].size):
                file.dimensions[f"n_{name}"] = array.size
                packing = {"compression": "gzip", "shuffle": True} if array.size > 500 else {}
                file.create_variable(name, (f"n_{name}",), data=array, **packing)
        body = memory.getvalue()
    path.write_bytes(body + _seal(body))


def _seal(body: bytes) -> bytes:
    return SEAL + hashlib.sha256(body).hexdigest().encode()


def _checked_bytes(path: Path) -> bytes:
    whole, name = path.read_bytes(), repr(str(path))
    body = whole[: -len(_seal(b""))]
    if SEALED.encode() not in whole and SEAL not in whole:
        body = whole
    elif whole != body + _seal(body):
        raise InputError(f"{name} is damaged or cut short: it does not match its checksum.")
    if not body.startswith(b"\x89HDF"):
        raise InputError(f"{name} is not a fit saved by bayesmev.")
    return body


def read(path: Path, newest: int) -> tuple[dict[str, Any], int]:
    """The content and its format version."""
    name, body = repr(str(path)), io.BytesIO(_checked_bytes(path))
    try:
        with xr.open_dataset(body, engine="h5netcdf", decode_cf=False) as data:
            attrs = dict(data.attrs)
            ours = MARK in attrs and int(attrs[MARK]) <= newest
            arrays = (
                {str(key): array.values for key, array in data.variables.items()} if ours else {}
            )
    except Exception as error:  # HDF5 reports damage through many kinds of exception.
        raise InputError(
            f"{name} is damaged or cut short, and cannot be read ({error})."
        ) from error
    if MARK not in attrs:
        raise InputError(f"{name} is a netCDF file, but not a fit saved by bayesmev.")
    if not ours:
        raise InputError(
            f"{name} has format {attrs[MARK]}, from the newer bayesmev "
            f"{attrs.get('bayesmev_version')}. This is {__version__}, which reads formats up to "
            f"{newest}; upgrade it."
        )

    damaged = InputError(f"{name} is damaged: its contents do not match their checksum.")
    try:
        content = restored(arrays["manifest"].tobytes(), arrays)
    except (KeyError, ValueError, TypeError):
        raise damaged from None
    if _digest(arrays) != attrs.get("sha256"):
        raise damaged
    return content, int(attrs[MARK])

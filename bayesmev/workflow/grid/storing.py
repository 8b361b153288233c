"""A fitted grid as a Zarr store or a netCDF file.

Each block is first written by whoever fitted it, as a file in a folder beside the target and named
by its data and options. A block that is there, or in the old target, is not fitted again.
The blocks are then put end to end in the variable ``fits``, beside the coordinates.
"""

import json
import os
import shutil
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmev._core.atomic import as_path, replacing, writable_path
from bayesmev._core.errors import InputError
from bayesmev._core.parallel import progress
from bayesmev._core.types import Executor, FilePath
from bayesmev._version import __version__
from bayesmev.workflow.grid import blocks
from bayesmev.workflow.grid.cells import (
    EMPTY,
    FAILED,
    FITTED,
    Tally,
    as_block,
    digest,
    from_bytes,
    to_bytes,
)
from bayesmev.workflow.grid.fitting import Fitter
from bayesmev.workflow.grid.gridded import About, Gridded

MARK, FORMAT = "bayesmev_grid_format", 1
STATES = (FITTED, EMPTY, FAILED)
# A cell's address is its block's number times this, plus its place in the block.
STRIDE = 2**20
STORED_CHUNK = 2**22
# A block's key and its checksum are each this many characters.
DIGITS = 64


def _open(path: Path) -> xr.Dataset:
    how: dict[str, Any] = (
        {"engine": "zarr", "consolidated": False} if path.is_dir() else {"engine": "h5netcdf"}
    )
    return xr.open_dataset(path, cache=False, decode_timedelta=True, **how)


def is_grid(path: FilePath) -> bool:
    """By its mark alone, which no damaged file can make hang."""
    found = as_path(path)
    with suppress(OSError):
        names = [found / "zarr.json", found / ".zattrs"] if found.is_dir() else [found]
        for name in (name for name in names if name.is_file()):
            with open(name, "rb") as file:
                return MARK.encode() in file.read(2**16)
    return False


@dataclass(frozen=True, eq=False)
class Reader:
    """From a block of addresses to its cells."""

    path: Path
    ends: np.ndarray
    # For each block: the key of the work that made it, and its checksum.
    keys: np.ndarray

    def block(self, number: int) -> bytes:
        start = self.ends[number - 1] if number else 0
        try:
            with _fits(self.path, "r") as fits:
                found = np.asarray(fits[start : self.ends[number]]).tobytes()
        except Exception as error:  # Both libraries report damage through many kinds of exception.
            raise InputError(f"{str(self.path)!r} cannot be read any more ({error}).") from error
        if digest(found).encode() != self.keys[number, DIGITS:].tobytes():
            raise InputError(f"{str(self.path)!r} is damaged, or has changed since it was opened.")
        return found

    def __call__(self, addresses: np.ndarray) -> np.ndarray:
        numbers, places = np.divmod(addresses.ravel(), STRIDE)
        read = {number: from_bytes(self.block(number)) for number in set(numbers.tolist())}
        return as_block([read[n][k] for n, k in zip(numbers, places, strict=True)], addresses.shape)


def load(path: FilePath) -> Gridded:
    found = Path(os.path.realpath(as_path(path)))
    try:
        with _open(found) as data:
            version = int(data.attrs[MARK])
            if version > FORMAT:
                raise InputError(
                    f"{str(path)!r} has grid format {version}, from the newer bayesmev "
                    f"{data.attrs.get('bayesmev_version')}. This is {__version__}; upgrade it."
                )
            data = data.drop_vars("fits").load()
        said, address = json.loads(data["about"].values.tobytes()), data["address"].drop_encoding()
        for dim, levels in said["stacked"].items():
            address = address.set_index({dim: levels})
        reader = Reader(found, data["block_end"].values, data["block_key"].values)
        template = address.copy(data=np.broadcast_to(np.int8(0), address.shape)).rename(None)
        template.attrs = said["attrs"]
        about, tally, chunks = (
            About(**said["about"]),
            Tally(**said["tally"]),
            tuple(map(tuple, said["chunks"])),
        )
        return Gridded(template, about, [address.variable], reader, tally, stored_chunks=chunks)
    except InputError:
        raise
    except Exception as error:  # As above.
        raise InputError(f"{str(path)!r} is damaged or cut short ({error!r}).") from error


def target_of(path: FilePath) -> Path:
    """Only a grid is ever replaced, so that a slip cannot lose the data."""
    found = Path(os.path.realpath(as_path(path)))
    if found.exists() and not is_grid(found) and (not found.is_dir() or any(found.iterdir())):
        raise InputError(f"{str(path)!r} exists and is not a fitted grid. Choose another name.")
    if found.suffix != ".zarr":
        return writable_path(found)
    if not found.parent.is_dir():
        raise InputError(f"The folder {str(found.parent)!r} does not exist; make it first.")
    return found


@dataclass(frozen=True, eq=False)
class _Keeper:
    """Writes a block to the folder unless it is there, and gives its key."""

    folder: Path
    opened: Callable[..., np.ndarray] | None
    # The keys of the blocks in the old target.
    done: frozenset[str]
    ndim: int

    def __call__(self, *parts: np.ndarray) -> np.ndarray:
        if not self.folder.is_dir():
            raise InputError(
                f"A worker cannot see {str(self.folder)!r}. Save to a disk that all share."
            )
        key = self.opened.key(*parts) if isinstance(self.opened, Fitter) else None
        if key is None or not (key in self.done or _kept(self.folder, key)):
            raw = to_bytes((self.opened(*parts) if self.opened else parts[0]).flat)
            key = key or digest(raw)
            with replacing(self.folder / f"{key}.block") as temporary:
                temporary.write_bytes(digest(raw).encode() + raw)
        return np.full((1,) * self.ndim, key, dtype=object)


def _kept(folder: Path, key: str) -> bytes | None:
    with suppress(OSError):
        whole = (folder / f"{key}.block").read_bytes()
        if digest(whole[DIGITS:]).encode() == whole[:DIGITS]:
            return whole[DIGITS:]
    return None


def save(grid: Gridded, path: FilePath, executor: Executor | None = None) -> Gridded:
    target = target_of(path)
    folder, (old, numbers) = target.with_name(f"{target.name}.blocks"), _old_blocks(target)
    # A fault in the coordinates should show before the work, not after it.
    skeleton = _skeleton(grid.template)
    with _written(target, skeleton, keep=False):
        folder.mkdir(exist_ok=True)
    keeper = _Keeper(folder, grid.opened, frozenset(numbers), grid.template.ndim)
    if grid.lazy:
        lazy = blocks.lazily(keeper, grid.arrays, grid.chunks, "fit-and-save", object)
        found = blocks.computed(lazy, "Fitting", grid.progressbar)
    else:
        found = grid.here(keeper, "Fitting", executor=executor)
    keys = [block.flat[0] for block in found]

    def read(key: str) -> bytes:
        if raw := old.block(numbers[key]) if old and key in numbers else _kept(folder, key):
            return raw
        raise InputError(f"A block has gone from {str(folder)!r}. Run again to fit it.")

    with _written(target, skeleton) as temporary:
        tally = _fill(temporary, grid, keys, read)
        if old and FITTED not in tally.states:
            _clear(folder)
            causes = " ".join(tally.said(grid.template.size)[:1])
            raise InputError(
                f"No cell could be fitted, so {str(path)!r} is left as it was. {causes}"
            )
    _clear(folder)
    saved = replace(load(target), progressbar=grid.progressbar)
    return saved.chunked() if grid.lazy else saved


def _clear(folder: Path) -> None:
    for name in (*folder.glob("*.block"), *folder.glob(".*.part")):
        name.unlink()
    with suppress(OSError):
        folder.rmdir()


def _old_blocks(target: Path) -> tuple[Reader | None, dict[str, int]]:
    """The target's reader, and the numbers of its sound blocks by their keys."""
    old, numbers = None, {}
    with suppress(InputError):
        old = load(target).opened if is_grid(target) else None
    if not isinstance(old, Reader):
        return None, {}
    for number, key in enumerate(old.keys):
        with suppress(InputError):
            old.block(number)
            numbers[key[:DIGITS].tobytes().decode()] = number
    return old, numbers


def _stacked(template: xr.DataArray) -> dict[str, list[str]]:
    indexes = {str(dim): template.get_index(dim) for dim in template.dims}
    return {dim: list(index.names) for dim, index in indexes.items() if index.nlevels > 1}


def _skeleton(template: xr.DataArray) -> xr.Dataset:
    flat = template.reset_index(list(_stacked(template)))
    attrs = {MARK: FORMAT, "bayesmev_version": __version__, "Conventions": "CF-1.8"}
    return flat.coords.to_dataset().assign_attrs(attrs)


def _write(data: xr.Dataset, path: Path, mode: Any) -> None:
    if path.suffix == ".zarr":
        # The second version of Zarr has a settled form for text, and every reader knows it.
        data.to_zarr(path, mode=mode, consolidated=mode == "a", zarr_format=2)
    else:
        data.to_netcdf(path, mode=mode, engine="h5netcdf")


@contextmanager
def _written(target: Path, skeleton: xr.Dataset, keep: bool = True) -> Iterator[Path]:
    """A new store with the coordinates, which takes the target's place once it is whole."""
    temporary, aside = (target.with_name(f".{uuid.uuid4().hex}{target.suffix}") for _ in range(2))
    try:
        try:
            _write(skeleton, temporary, "w")
        except (TypeError, ValueError) as error:
            raise InputError(f"The grid's coordinates cannot be saved: {error}") from error
        yield temporary
        if keep and target.is_dir():
            target.rename(aside)
        if keep:
            temporary.replace(target)
    except OSError as error:
        raise InputError(f"Could not write {str(target)!r}: {error.strerror or error}.") from error
    finally:
        if aside.exists() and not target.exists():
            aside.rename(target)
        for path in (path for path in (temporary, aside) if path.exists()):
            shutil.rmtree(path) if path.is_dir() else path.unlink()


@contextmanager
def _fits(path: Path, mode: Any) -> Iterator[Any]:
    """The variable that holds the blocks, to read or to make."""
    if path.is_dir():
        import zarr

        group = zarr.open_group(path, mode=mode)
        if mode != "r":
            how = {"attributes": {"_ARRAY_DIMENSIONS": ["byte"]}, "fill_value": None}
            group.create_array("fits", shape=(0,), chunks=(STORED_CHUNK,), dtype="uint8", **how)  # type: ignore[arg-type]
        yield group["fits"]
    elif mode == "r":
        import h5py

        with h5py.File(path, "r", locking=False) as file:
            yield file["fits"]
    else:
        import h5netcdf

        with h5netcdf.File(path, mode) as file:
            file.dimensions["byte"] = None
            yield _Growing(file, file.create_variable("fits", ("byte",), "uint8", chunks=(2**16,)))


@dataclass(frozen=True)
class _Growing:
    """A netCDF variable that is appended to as a Zarr array is."""

    file: Any
    variable: Any

    def append(self, values: np.ndarray) -> None:
        start = self.variable.shape[0]
        self.file.resize_dimension("byte", start + len(values))
        self.variable[start:] = values


def flagged(dims: Sequence[Hashable], statuses: np.ndarray) -> xr.Variable:
    """As CF's flags, without the causes."""
    codes = sum(k * np.char.startswith(statuses.astype("U6"), s) for k, s in enumerate(STATES))
    flags = {"flag_values": np.arange(len(STATES), dtype="int8"), "flag_meanings": " ".join(STATES)}
    return xr.Variable(dims, np.int8(codes), {"long_name": "State of each cell's fit", **flags})


def _fill(path: Path, grid: Gridded, keys: Sequence[str], read: Callable[[str], bytes]) -> Tally:
    template, tally, ends, sums = grid.template, Tally(), [0], []
    address, status = np.empty(template.shape, "int64"), np.empty(template.shape, "U6")
    with _fits(path, "a") as fits, progress("Saving", len(keys), grid.progressbar) as advance:
        for number, (key, place) in enumerate(zip(keys, blocks.places(grid.chunks), strict=True)):
            cells, shape = from_bytes(raw := read(key)), address[place].shape
            fits.append(np.frombuffer(raw, "uint8"))
            ends.append(ends[-1] + len(raw))
            sums.append(key + digest(raw))
            address[place] = number * STRIDE + np.arange(len(cells)).reshape(shape)
            status[place] = np.reshape([c.status.partition(":")[0] for c in cells], shape)
            tally.add(Tally.of(cells))
            advance(1)
    said = {
        "about": asdict(grid.about),
        "tally": asdict(tally),
        "attrs": template.attrs,
        "stacked": _stacked(template),
        "chunks": grid.chunks,
    }
    text = partial(np.frombuffer, dtype="uint8")
    variables = {
        "status": flagged(template.dims, status),
        "address": (template.dims, address),
        "block_end": ("block", ends[1:]),
        "block_key": (("block", "digit"), text("".join(sums).encode()).reshape(len(keys), -1)),
        "about": ("letter", text(json.dumps(said).encode())),
    }
    _write(_skeleton(template).assign(variables), path, "a")
    return tally

"""The file of `tz.save`: one netCDF file, with the groups of a fit and one more for its model.

Format 1 has these attributes at its root: ``tvpzoo_file_format``, and ``tvpzoo_checksum`` over the
model's group. That group has the specification as UTF-8 JSON in ``specification``, and the arrays that
the JSON refers to. The other groups are as ArviZ writes them, so ArviZ opens the file too.
"""

import hashlib
import json
import os
import secrets
import warnings
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tvpzoo.storage.tables import Json

FILE_FORMAT = 1
MODEL_GROUP = "tvpzoo_model"
_FORMAT, _CHECKSUM, _TEXT = "tvpzoo_file_format", "tvpzoo_checksum", "specification"
_HDF5 = b"\x89HDF\r\n\x1a\n"


class Contents(NamedTuple):
    """The groups of a fit, its model's specification with that one's arrays, and the fit's own attributes."""

    groups: Mapping[str, xr.Dataset]
    specification: Json
    arrays: Mapping[str, np.ndarray]
    attrs: Mapping[Hashable, Any]


def _checksum(arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name, values in sorted(arrays.items()):
        digest.update(name.encode() + values.astype(values.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def _check_attributes(name: str, group: xr.Dataset) -> None:
    for key, value in group.attrs.items():
        if np.asarray(value).dtype.kind not in "iufUS":
            raise TypeError(
                f"The attribute {key!r} of the fit's group {name!r} is {value!r}, and a netCDF file holds "
                "only text and numbers. Write it as text, as with json.dumps."
            )


def write_file(path: Path, contents: Contents) -> None:
    """Write a file beside the path, and then move it there. A failure leaves any earlier file whole."""
    text = np.frombuffer(json.dumps(contents.specification).encode(), np.uint8)
    arrays = {_TEXT: text, **contents.arrays}
    groups = {
        "/": xr.Dataset(
            attrs={**contents.attrs, _FORMAT: FILE_FORMAT, _CHECKSUM: _checksum(arrays)}
        ),
        **{name: group.drop_encoding() for name, group in contents.groups.items()},
        MODEL_GROUP: xr.Dataset({name: (f"{name}_entry", v) for name, v in arrays.items()}),
    }
    for name, group in groups.items():
        _check_attributes(name, group)
    # With this checksum in each block, HDF5 notices damage to the draws.
    encoding = {
        f"/{name}": {
            k: {"fletcher32": True}
            for k, v in group.items()
            if v.dtype.kind == "f" and v.ndim and v.size
        }
        for name, group in contents.groups.items()
    }
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        xr.DataTree.from_dict(groups).to_netcdf(temporary, engine="h5netcdf", encoding=encoding)
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def damaged(path: Path, why: object) -> ValueError:
    """Return the error for a file that is ours, or may be, but cannot be read."""
    return ValueError(
        f"{path} is truncated or damaged ({why}). Copy it again, or save the model anew."
    )


def read_file(path: Path) -> Contents:
    """Read all of a file into memory, and close it."""
    with path.open("rb") as file:
        start = file.read(len(_HDF5))
    if len(start) < len(_HDF5) and _HDF5.startswith(start):
        raise damaged(path, f"it has {len(start)} bytes")
    if start != _HDF5:
        raise ValueError(f"{path} is not a file of tz.save: it is not in the format netCDF-4.")
    try:
        # xarray warns of dates before 1678, which the caller turns back into plain ones.
        quiet = warnings.catch_warnings(action="ignore", category=xr.SerializationWarning)
        with quiet, xr.open_datatree(path, engine="h5netcdf") as tree:
            version = tree.attrs.get(_FORMAT)
            groups = {}
            if isinstance(version, int | np.integer) and version <= FILE_FORMAT:
                groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
    except (OSError, RuntimeError, KeyError, ValueError) as error:
        raise damaged(path, error) from None
    if not isinstance(version, int | np.integer):
        raise ValueError(
            f"{path} is not a file of tz.save: it has no model. If it holds a fit alone, open it with "
            "az.from_netcdf, and build its model again."
        )
    if version > FILE_FORMAT:
        raise ValueError(
            f"{path} has the format {version}, and this tvpzoo reads up to {FILE_FORMAT}. Upgrade tvpzoo."
        )
    arrays = {str(name): v.values for name, v in groups.pop(MODEL_GROUP, xr.Dataset()).items()}
    if _checksum(arrays) != tree.attrs.get(_CHECKSUM):
        raise damaged(path, "its model fails the checksum")
    attrs = {key: value for key, value in tree.attrs.items() if key not in (_FORMAT, _CHECKSUM)}
    return Contents(groups, json.loads(arrays.pop(_TEXT).tobytes()), arrays, attrs)

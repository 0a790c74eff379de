"""ITK's HDF5 transform files, compressed.

SimpleITK writes them uncompressed, at 14 MB for a mouse's deformation, and with the time inside.
"""

from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

import h5py
import numpy as np
from isal import isal_zlib

from aidamri_bids.files.atomic import atomic_path

# The type's name, its fixed parameters and its parameters, as ITK defines them.
Part = tuple[str, np.ndarray, np.ndarray]
# So many stay in the processor's cache while their bytes are shuffled.
_VALUES_IN_CHUNK = 2**15


def write_composite(path: Path, parts: Sequence[Part]) -> None:
    """Write a CompositeTransform of these parts, of which ITK applies the last one first."""
    # Built in memory, because HDF5 does not recover from a full disk.
    memory = BytesIO()
    with h5py.File(memory, "w") as file:
        group = file.create_group("TransformGroup")
        _add_part(group, "CompositeTransform")
        for kind, fixed, parameters in parts:
            part = _add_part(group, kind)
            part["TransformFixedParameters"] = fixed.astype(np.float64)
            _add_compressed(part, "TransformParameters", parameters.astype("<f8", copy=False))
    with atomic_path(path) as partial:
        partial.write_bytes(memory.getbuffer())


def _add_compressed(group: h5py.Group, name: str, values: np.ndarray) -> None:
    """With HDF5's own shuffle and gzip filters, which isal applies several times faster."""
    length = min(len(values), _VALUES_IN_CHUNK)
    stored = group.create_dataset(
        name, values.shape, values.dtype, chunks=(length,), compression="gzip", shuffle=True
    )
    for start in range(0, len(values), length):
        part = values[start : start + length]
        shuffled = np.zeros((values.itemsize, length), np.uint8)
        shuffled[:, : len(part)] = part.view(np.uint8).reshape(len(part), -1).T
        stored.id.write_direct_chunk((start,), isal_zlib.compress(shuffled))


def _add_part(group: h5py.Group, kind: str) -> h5py.Group:
    part = group.create_group(str(len(group)))
    name = [f"{kind}_double_3_3"]
    part.create_dataset("TransformType", data=name, dtype=h5py.string_dtype("ascii"))
    return part

"""Displacement fields: their inverse, and how much they squeeze."""

import numpy as np

from aidamri_bids.imaging.interpolation import inverse
from aidamri_bids.imaging.resample import resample
from aidamri_bids.imaging.transform import Transform
from aidamri_bids.imaging.volume import Volume


def invert_displacement(field_mm: Volume) -> Volume:
    """The field that undoes this one, on the same grid."""
    return field_mm.with_data(inverse(field_mm))


def compose_displacements(first_mm: Volume, second_mm: Volume) -> Volume:
    """One field, on the second's grid, that does what the two do in turn."""
    moved = resample(second_mm, second_mm, Transform(np.eye(4), first_mm))
    return second_mm.with_data(resample(first_mm, second_mm).data + moved.data)


def jacobian(field_mm: Volume) -> np.ndarray:
    """Volume after over volume before, at each voxel of a field on an axis-aligned grid."""
    steps = np.diag(field_mm.affine)[:3].astype(np.float32)
    rows = [list(np.gradient(field_mm.data[..., k], *steps)) for k in range(3)]
    for k in range(3):
        rows[k][k] += 1
    (a, b, c), (d, e, f), (g, h, i) = rows
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)

"""Three ways for tissue to make room inside a fixed skull. Fields are in mm, on an upright grid."""

import numpy as np
import SimpleITK as sitk
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

from aidamri_bids.imaging.transform import displacement_from_itk, displacement_to_itk
from aidamri_bids.imaging.volume import Volume


def flow(brain: Volume, growth: np.ndarray, softness: np.ndarray) -> np.ndarray:
    """Tissue flows away from where it grows, in every direction, and slides along the skull.

    `growth` is each voxel's gain in volume as a share of its own. The rest of the brain pays for
    it in proportion to `softness`. The displacement is the gradient of a Poisson equation's
    solution, with no flux through the brain's surface.
    """
    inside, step_mm = brain.data, brain.zooms_mm[0]
    source = (growth - softness * growth[inside].sum() / softness[inside].sum())[inside]
    index = np.full(inside.shape, -1)
    index[inside] = np.arange(inside.sum())
    faces = []
    for axis in range(3):
        beyond = np.roll(index, -1, axis)
        shared = inside & (beyond >= 0)
        rows, ones = np.arange(shared.sum()), np.ones(shared.sum())
        ends = np.tile(rows, 2), np.concatenate([beyond[shared], index[shared]])
        slope = sparse.csr_array((np.concatenate([ones, -ones]), ends), (len(rows), len(source)))
        faces.append((shared, slope))
    # The small diagonal holds islands of the mask, whose potential is otherwise free.
    laplacian = sum((slope.T @ slope for _, slope in faces), 1e-5 * sparse.eye_array(len(source)))
    potential, _ = cg(laplacian, -source, rtol=1e-4)
    field = np.zeros((*inside.shape, 3), np.float32)
    for axis, (shared, slope) in enumerate(faces):
        flux = np.zeros(inside.shape, np.float32)
        flux[shared] = slope @ potential * step_mm
        field[..., axis] = (flux + np.roll(flux, 1, axis)) / 2
    return ndimage.gaussian_filter(field, (0.7, 0.7, 0.7, 0))


def sideways(brain: Volume, growth: np.ndarray, softness: np.ndarray) -> np.ndarray:
    """As `flow`, but each left-right line of tissue makes room by itself: most midline shift."""
    growth, softness = growth * brain.data, softness * brain.data
    # A line that is nearly all lesion has nothing to squeeze.
    room = softness.sum(axis=0)
    growth = growth * np.minimum(1, room / np.maximum(np.abs(growth).sum(axis=0), 1e-6))
    source = growth - softness * growth.sum(axis=0) / np.maximum(room, 1e-6)
    field = np.zeros((*brain.shape, 3), np.float32)
    shift_mm = (np.cumsum(source, axis=0) - source / 2) * brain.zooms_mm[0]
    field[..., 0] = ndimage.gaussian_filter(shift_mm, 1.0)
    return field


def radial(brain: Volume, growth: np.ndarray, softness: np.ndarray) -> np.ndarray:
    """Tissue is pushed straight away from the lesion's centre, and sticks to the skull.

    The push fades with distance whatever the tissue, so `softness` plays no part.
    """
    step_mm, weights = brain.zooms_mm[0], np.abs(growth)
    offsets = np.moveaxis(np.indices(brain.shape), 0, -1) - ndimage.center_of_mass(weights)
    squares = (offsets**2).sum(axis=-1)
    reach = np.average(squares, weights=weights)
    depth = ndimage.distance_transform_edt(brain.data)
    fade = np.exp(-squares / (6 * reach)) * np.minimum(depth / 5, 1) * growth.sum() / weights.sum()
    field = ndimage.gaussian_filter(offsets * fade[..., None] * step_mm, (1, 1, 1, 0))
    return (field * weights.max() / 3).astype(np.float32)


def undone(field_mm: Volume) -> Volume:
    """The inverse field. It is ITK's, so that the truth does not share the registration's code."""
    inverse = sitk.InvertDisplacementField(displacement_to_itk(field_mm), 20, 0.1, 0.005, False)
    return displacement_from_itk(inverse, field_mm.affine)

"""Following a user's brain mask only where it differs from ours.

A scan with everything outside the mask blanked registers a little differently everywhere, and
small regions' volumes move by up to a tenth. Mended animals would then differ from the rest. So
the fit to the blanked scan counts only near what was mended.
"""

import numpy as np
from scipy import ndimage

from aidamri_bids.imaging.resample import downsample, resample, smooth
from aidamri_bids.imaging.transform import Transform
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.registration.deformable import Warp
from aidamri_bids.registration.fields import invert_displacement

# How far a change to the mask reaches in a mouse, and the share of changed voxels within that
# reach from which the mask decides alone. That is a sheet about 0.25 mm thick.
_REACH_SIGMA_MM, _DECISIVE_SHARE = 0.8, 0.12
# If more than this share of the two masks differs, our fit has failed and none of it is kept.
_MOST_CHANGED = 0.25


def has_failed(own: np.ndarray, given: np.ndarray, unseen: np.ndarray) -> bool:
    """Whether our mask is too far from the given one to be mended. `unseen` voxels do not count."""
    return bool(((own ^ given) & ~unseen).sum() > _MOST_CHANGED * ((own | given) & ~unseen).sum())


def mended_warp(
    own: Warp, masked: Warp, changed: Volume, size_factor: float
) -> tuple[Warp, np.ndarray]:
    """Our own registration, which turns smoothly into the masked scan's near changed voxels.

    Parameters
    ----------
    own, masked
        The template's fits to the whole scan, and to what lies inside the given mask.
    changed
        Where the given mask differs from ours, on the scan's grid in true mm.
    size_factor
        The template's size over a mouse brain's.

    Returns
    -------
    warp, weight
        The registration, and at each of the scan's voxels the masked fit's part in it, from 0 to 1.
    """
    grid, aligned = own.field_mm, Transform(own.matrix)
    share = smooth(downsample(changed, grid, aligned), _REACH_SIGMA_MM * size_factor).data
    ramp = np.clip(share / _DECISIVE_SHARE, 0, 1)
    # Level at both ends, so that stray voxels move nothing and the deformation has no kink.
    weight = ramp**2 * (3 - 2 * ramp)
    near = weight > 0
    points_mm = np.argwhere(near) @ grid.affine[:3, :3].T + grid.affine[:3, 3]
    wanted_mm = masked.to_model(aligned(points_mm)) - points_mm
    field = grid.with_data(grid.data.copy())
    field.data[near] += weight[near, None] * (wanted_mm - grid.data[near])
    on_scan = resample(grid.with_data(weight), changed, Transform(np.linalg.inv(own.matrix)))
    return Warp(own.matrix, field, invert_displacement(field)), on_scan.data


def mended_lesion(lesion: np.ndarray, own: Volume, given: np.ndarray) -> np.ndarray:
    """A lesion that was found within our own mask, changed where the given mask differs.

    What was cut off is no lesion, and what was added is like the brain beneath it.
    """
    nearest = ndimage.distance_transform_edt(~own.data, own.zooms_mm, False, True)
    return np.where(own.data == given, lesion, given & lesion[tuple(nearest)])

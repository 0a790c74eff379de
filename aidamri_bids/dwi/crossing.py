"""Several fibre directions in a voxel, by DIPY's constrained spherical deconvolution."""

import warnings

import numpy as np

from aidamri_bids.dwi.gradients import Gradients
from aidamri_bids.dwi.tensor import fit_tensors
from aidamri_bids.errors import BadDataError
from aidamri_bids.imaging.morphology import eroded

_FIBRES = 3
_FEWEST_DIRECTIONS = 20
_RESPONSE_VOXELS = 300


def deconvolved_peaks(series: np.ndarray, mask: np.ndarray, gradients: Gradients) -> np.ndarray:
    """Fibre directions by constrained spherical deconvolution (Tournier et al. 2007).

    Parameters
    ----------
    series, mask
        (x, y, z, volumes) magnitudes, and the voxels to fit.
    gradients
        With a b0. The highest shell that has enough directions is used.

    Returns
    -------
    np.ndarray
        (x, y, z, 3, 3): up to three unit directions along the array's axes, zeros for none.
    """
    from dipy.core.gradients import gradient_table
    from dipy.data import default_sphere
    from dipy.direction import peaks_from_model
    from dipy.reconst.csdeconv import ConstrainedSphericalDeconvModel

    sizes = np.bincount(gradients.shells, ~gradients.is_b0)
    if sizes.max() < _FEWEST_DIRECTIONS or not gradients.is_b0.any():
        raise BadDataError(
            f"crossing fibres need a b0 and {_FEWEST_DIRECTIONS} directions on one shell, and the "
            f"fullest shell has {sizes.max():.0f}. Use --fibre-model tensor."
        )
    shell = np.flatnonzero(sizes >= _FEWEST_DIRECTIONS)[-1]
    used = gradients.is_b0 | ((gradients.shells == shell) & gradients.vectors.any(axis=1))
    series, gradients = series[..., used], gradients[used]
    b0 = series[..., gradients.is_b0].mean(axis=3)
    mask = mask & (b0 > 0)
    # Relative to each voxel's b0, so that one response serves near the coil and far from it.
    signal = series[mask] / b0[mask, None]
    with warnings.catch_warnings():
        # DIPY warns of its own default basis, and of having more coefficients than directions.
        warnings.simplefilter("ignore")
        model = ConstrainedSphericalDeconvModel(
            gradient_table(gradients.bvals, bvecs=gradients.vectors),
            (_single_fibre(series, mask, gradients), 1.0),
            sh_order_max=8 if sizes[shell] >= 45 else 6,
        )
        found = peaks_from_model(
            model, signal, default_sphere, 0.4, 30, return_sh=False, npeaks=_FIBRES
        )
    peaks = np.zeros((*mask.shape, _FIBRES, 3), np.float32)
    peaks[mask] = found.peak_dirs
    return peaks


def _single_fibre(series: np.ndarray, mask: np.ndarray, gradients: Gradients) -> np.ndarray:
    """The eigenvalues of the most anisotropic voxels that are away from the brain's edge."""
    tensors = fit_tensors(series, mask, gradients)
    core = eroded(mask, keep_cut_faces=True) & (tensors.values[..., 2] > 0)
    if not core.any():
        raise BadDataError("no voxel shows what a single fibre is like. Use --fibre-model tensor.")
    chosen = np.argsort(tensors.fa[core])[-_RESPONSE_VOXELS:]
    axial, radial = (np.median(values[core][chosen]) for values in (tensors.ad, tensors.rd))
    return np.array([axial, radial, radial], np.float64)

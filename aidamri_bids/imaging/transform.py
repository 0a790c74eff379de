"""Maps between coordinates, and their exchange with ITK."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from nibabel.affines import apply_affine
from scipy import ndimage

from aidamri_bids.files.atomic import atomic_path
from aidamri_bids.imaging import itk_file
from aidamri_bids.imaging.volume import Volume

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
# Stored displacements are rounded to about 4 nm, which lets them compress.
STORED_STEP_MM = 2.0**-18


@dataclass(frozen=True)
class Transform:
    """Takes a point through `before`, adds the displacement found there, then applies `after`.

    To resample an image onto a grid, give the transform from the grid's points to the image's.
    """

    before: np.ndarray
    displacement_mm: Volume | None = None
    after: np.ndarray | None = None

    def preceded_by(self, matrix: np.ndarray) -> "Transform":
        """The transform that applies the 4 x 4 `matrix` first, and then this one."""
        return Transform(self.before @ matrix, self.displacement_mm, self.after)

    def followed_by(self, matrix: np.ndarray) -> "Transform":
        """The transform that applies this one first, and then the 4 x 4 `matrix`."""
        after = matrix if self.after is None else matrix @ self.after
        return Transform(self.before, self.displacement_mm, after)

    @property
    def linear(self) -> np.ndarray:
        """The transform without its displacement."""
        return self.before if self.after is None else self.after @ self.before

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Map an (n, 3) array of points."""
        points = apply_affine(self.before, points)
        if (field := self.displacement_mm) is not None:
            indices = apply_affine(np.linalg.inv(field.affine), points).T
            shifts = [
                ndimage.map_coordinates(field.data[..., k], indices, order=1) for k in range(3)
            ]
            points = points + np.stack(shifts, axis=1)
        return points if self.after is None else apply_affine(self.after, points)

    def to_itk(self) -> sitk.Transform:
        """The same map in ITK's LPS coordinates."""
        if self.displacement_mm is None:
            return _itk_affine(self.linear)
        parts = [
            _itk_affine(self.before),
            sitk.DisplacementFieldTransform(displacement_to_itk(self.displacement_mm)),
            _itk_affine(np.eye(4) if self.after is None else self.after),
        ]
        # ITK applies the last one first.
        return sitk.CompositeTransform(parts[::-1])

    def write_itk(self, path: Path) -> None:
        """Write the `.h5` or `.txt` file that ANTs and nitransforms read."""
        if (field := self.displacement_mm) is None or path.suffix != ".h5":
            with atomic_path(path) as partial:
                sitk.WriteTransform(self.to_itk(), str(partial))
            return
        origin, spacing, direction = itk_geometry(field.affine)
        grid = np.array([*field.shape, *origin, *spacing, *direction])
        steps = np.round(_flipped(field.data, np.float64) / STORED_STEP_MM) + 0.0
        # ITK stores the first axis fastest, and applies the last part first.
        shifts = np.swapaxes(steps, 0, 2).ravel() * STORED_STEP_MM
        after = _affine_part(np.eye(4) if self.after is None else self.after)
        parts = [after, ("DisplacementFieldTransform", grid, shifts), _affine_part(self.before)]
        itk_file.write_composite(path, parts)


def _affine_part(matrix: np.ndarray) -> itk_file.Part:
    return "AffineTransform", np.zeros(3), np.array(_itk_affine(matrix).GetParameters())


def _itk_affine(matrix: np.ndarray) -> sitk.AffineTransform:
    lps = RAS_TO_LPS @ matrix @ RAS_TO_LPS
    return sitk.AffineTransform(lps[:3, :3].ravel().tolist(), lps[:3, 3].tolist())


def itk_geometry(affine: np.ndarray) -> tuple[list[float], list[float], list[float]]:
    """Origin, spacing and direction. In memory, ITK accepts a sheared direction."""
    lps = RAS_TO_LPS @ affine
    spacing = np.linalg.norm(lps[:3, :3], axis=0)
    return lps[:3, 3].tolist(), spacing.tolist(), (lps[:3, :3] / spacing).ravel().tolist()


def to_itk(volume: Volume) -> sitk.Image:
    """The volume as an ITK image; a fourth axis becomes its vector components."""
    data = volume.data.astype(np.uint8) if volume.data.dtype == bool else volume.data
    image = sitk.GetImageFromArray(np.swapaxes(data, 0, 2), isVector=data.ndim == 4)
    origin, spacing, direction = itk_geometry(volume.affine)
    image.SetOrigin(origin)
    image.SetSpacing(spacing)
    image.SetDirection(direction)
    return image


def from_itk(image: sitk.Image) -> np.ndarray:
    """An ITK image's voxels, in nibabel's order of axes."""
    return np.swapaxes(sitk.GetArrayFromImage(image), 0, 2)


def displacement_to_itk(field_mm: Volume) -> sitk.Image:
    """A field of RAS displacements as ITK's LPS vector image."""
    return to_itk(field_mm.with_data(_flipped(field_mm.data, np.float64)))


def displacement_from_itk(image: sitk.Image, affine: np.ndarray) -> Volume:
    """ITK's LPS vector image as a field of RAS displacements under `affine`."""
    return Volume(_flipped(from_itk(image), np.float32), affine)


def _flipped(vectors: np.ndarray, dtype: type) -> np.ndarray:
    """RAS vectors as LPS, or the reverse."""
    vectors = vectors.astype(dtype)
    vectors[..., 0] *= -1
    vectors[..., 1] *= -1
    return vectors

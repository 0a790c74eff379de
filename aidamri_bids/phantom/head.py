"""A mouse head in the atlas's coordinates: which material is where, and its MR properties."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from nibabel.affines import from_matvec
from scipy import ndimage

from aidamri_bids.atlas.template import CSF, GREY_MATTER, WHITE_MATTER, bundled_template
from aidamri_bids.imaging.resample import box_grid, resample
from aidamri_bids.imaging.volume import Volume

STEP_MM = 0.1
# The one-sided mark: a bright ball in the right striatum.
MARK_REGION = "R_Striatum dorsal region"
MARK_CENTRE_MM = (2.3, 0.3, -3.9)
MARK_RADIUS_MM = 0.6
LESION_CENTRE_MM = (-3.1, -0.9, -1.5)

# Proton density, T2 in s, and mean diffusivity in mm²/s.
_BRAIN = {
    GREY_MATTER: (0.82, 0.043, 0.70e-3),
    WHITE_MATTER: (0.72, 0.033, 0.72e-3),
    CSF: (0.95, 0.120, 2.5e-3),
}
_OTHER = {
    "air": (0.0, 0.02, 0.0),
    "gap": (0.78, 0.038, 0.70e-3),
    "mark": (1.3, 0.046, 1.1e-3),
    "lesion": (0.92, 0.075, 0.42e-3),
    "fluid": (0.80, 0.070, 2.2e-3),
    "cord": (0.75, 0.035, 0.75e-3),
    "skull": (0.12, 0.015, 0.4e-3),
    "muscle": (0.72, 0.024, 1.3e-3),
    "scalp": (0.62, 0.040, 0.5e-3),
    "eye": (0.95, 0.150, 2.6e-3),
}
# Myelin and iron shorten the T2 of these parental regions.
_T2_FACTOR = {"MY": 0.84, "P": 0.85, "MB": 0.89, "CBN": 0.85, "PAL": 0.9, "DORsm": 0.9}


@dataclass(frozen=True)
class Head:
    """`materials` indexes the rows of `properties`: air, the atlas's structures, then the rest."""

    materials: Volume
    # parentalSplit indices on the same grid.
    regions: np.ndarray
    # density, t2_s, md, tissue (0 outside the brain); indexed by name.
    properties: pd.DataFrame

    def material(self, name: str) -> int:
        return int(self.properties.index.get_loc(name))

    def locate(self, points_mm: np.ndarray) -> np.ndarray:
        """Flat indices of the nearest voxels; points past the grid take its edge."""
        origin = self.materials.affine[:3, 3].astype(np.float32)
        voxels = np.rint((points_mm - origin) / np.float32(STEP_MM)).astype(np.int32)
        return np.ravel_multi_index(tuple(voxels.T), self.materials.shape, mode="clip")


@cache
def mouse_head() -> Head:
    template = bundled_template()
    fine = template.labels("detailed")
    padding = np.array([(6, 6), (20, 20), (32, 0)])
    affine = fine.affine @ from_matvec(2 * np.eye(3), -2 * padding[:, 0])

    def coarse(labels: Volume) -> np.ndarray:
        return np.ascontiguousarray(np.pad(labels.data[::2, ::2, ::2], padding))

    structures = Volume(coarse(fine), affine)
    regions = coarse(template.labels("parentalSplit"))
    tissue = resample(template.tissue(), structures, interpolation="nearest").data
    table = template.table("detailed")
    parents = template.table("parentalSplit")["abbreviation"].str[2:].tolist()
    properties = _properties(table, structures.data, tissue, regions, ["", *parents])
    head = Head(structures, regions, properties)

    materials = structures.data
    materials[(materials == 0) & (tissue > 0)] = head.material("gap")
    _surround(head)
    return head


def _commonest(labels: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """For each label from 1 to `count`, the commonest of the values in its voxels."""
    used = labels > 0
    width = int(values.max()) + 1
    pairs = labels[used].astype(np.int64) * width + values[used]
    return np.bincount(pairs, minlength=(count + 1) * width).reshape(-1, width)[1:].argmax(axis=1)


def _properties(
    table: pd.DataFrame,
    structures: np.ndarray,
    tissue: np.ndarray,
    regions: np.ndarray,
    parents: list[str],
) -> pd.DataFrame:
    random = np.random.default_rng(2019)
    classes = np.maximum(_commonest(structures, tissue, len(table)), GREY_MATTER)
    parent = [parents[index] for index in _commonest(structures, regions, len(table))]
    factor = {name: _T2_FACTOR.get(name, 1.0) * random.normal(1, 0.02) for name in parents}
    values = np.array([_BRAIN[kind] for kind in classes]) * random.normal(1, 0.025, (len(table), 3))
    values[:, 1] *= [factor[name] for name in parent]
    columns = ["density", "t2_s", "md"]
    brain = pd.DataFrame(values, table["name"], columns).assign(tissue=classes)
    other = pd.DataFrame.from_dict(_OTHER, orient="index", columns=columns).assign(tissue=0)
    other.loc[["gap", "mark", "lesion"], "tissue"] = GREY_MATTER
    return pd.concat([other[:1], brain, other[1:]])


def _surround(head: Head) -> None:
    """Fill the space round the brain with cord, fluid, skull, muscle, scalp and eyes."""
    materials = head.materials.data
    origin = head.materials.affine[:3, 3]
    axes = [origin[k] + STEP_MM * np.arange(materials.shape[k]) for k in range(3)]
    x, y, z = np.ix_(*(axis.astype(np.float32) for axis in axes))

    def lay(name: str, where: np.ndarray) -> None:
        materials[where & (materials == 0)] = head.material(name)

    lay("cord", (y < -7.2) & ((x / 1.9) ** 2 + ((z + 5.9) / 1.15) ** 2 < 1))
    # The skull follows a smoothed brain, so fluid pools in the clefts.
    hull = ndimage.gaussian_filter((materials[::2, ::2, ::2] > 0).astype(np.float32), 1.5) > 0.36
    signed = ndimage.distance_transform_edt(~hull) - ndimage.distance_transform_edt(hull)
    coarse = Volume(2 * STEP_MM * signed, head.materials.affine @ np.diag([2, 2, 2, 1]))
    distance_mm = resample(coarse, head.materials).data
    lay("fluid", distance_mm < 0.0)
    lay("skull", distance_mm < 0.38)
    lay("eye", (np.abs(x) - 3.9) ** 2 + (y - 5.0) ** 2 + (z + 4.2) ** 2 < 1.3**2)
    width_mm = 6.7 - 0.33 * np.maximum(y - 0.5, 0)
    jaw = np.sqrt((x / width_mm) ** 2 + ((z + 6.1) / 4.4) ** 2)
    airway = (x / 0.8) ** 2 + ((z + 8.7) / 0.5) ** 2 < 1
    lay("muscle", ((jaw < 0.92) | (distance_mm < 0.6)) & ~airway)
    lay("scalp", ((jaw < 1) | (distance_mm < 1.0)) & ~airway)


def smooth_noise(random: np.random.Generator, sigma_mm: float, components: int) -> Volume:
    """A random field of unit variance that covers the head in any pose."""
    spacing_mm = sigma_mm / 2.5
    grid = box_grid(np.array([-13.0, -14.0, -17.0]), np.array([13.0, 12.0, 8.0]), spacing_mm)
    white = random.standard_normal((*grid.shape, components), dtype=np.float32)
    field = ndimage.gaussian_filter(white, (2.5, 2.5, 2.5, 0), mode="wrap")
    return grid.with_data(field / field.std())

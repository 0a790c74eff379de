"""How the frames of a ParaVision reconstruction make up an image, and where they lie."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from brukerapi.dataset import Dataset

from aidamri_bids.convert.parameters import COPY_AGAIN, Parameters
from aidamri_bids.convert.rawpath import RawPath
from aidamri_bids.errors import AidamriError, BadDataError
from aidamri_bids.imaging.nifti import MAX_VOXELS_IN_FILE, MAX_VOXELS_IN_VOLUME

_WORD_BYTES = {"_8BIT_UNSGN_INT": 1, "_16BIT_SGN_INT": 2, "_32BIT_SGN_INT": 4, "_32BIT_FLOAT": 4}


@dataclass(frozen=True)
class Frames:
    """`groups` holds the name and length of each frame group, fastest first."""

    visu: Parameters
    core: tuple[int, ...]
    groups: dict[str, int]

    @classmethod
    def of(cls, visu: Parameters) -> "Frames":
        groups = {}
        for length, name, comment, *_ in visu.records("VisuFGOrderDesc"):
            # ParaVision 5 stores diffusion directions as a movie.
            name = "FG_DIFFUSION" if (name, comment) == ("FG_MOVIE", "diffusion") else name
            groups[name + "+" * (name in groups)] = int(length)
        if math.prod(groups.values()) != visu.number("VisuCoreFrameCount"):
            raise visu.damaged("VisuFGOrderDesc")
        core = tuple(int(length) for length in visu.numbers("VisuCoreSize"))
        if min(core) < 1:
            raise visu.damaged("VisuCoreSize")
        return cls(visu, core, groups)

    @property
    def n_slices(self) -> int:
        return self.groups.get("FG_SLICE", 1)

    @property
    def volume_groups(self) -> dict[str, int]:
        return {name: n for name, n in self.groups.items() if name not in ("FG_SLICE", "FG_ECHO")}

    @property
    def shape(self) -> tuple[int, ...]:
        """x, y, z, echoes and volumes."""
        depth = math.prod(self.core[2:]) * self.n_slices
        volumes = math.prod(self.volume_groups.values())
        return (*self.core[:2], depth, self.groups.get("FG_ECHO", 1), volumes)

    def _arranged(self, by_frame: np.ndarray) -> np.ndarray:
        """The last axis, which runs over frames, split into slice, echo and volume."""
        lead = by_frame.shape[:-1]
        groups = self.groups | {n: 1 for n in ("FG_SLICE", "FG_ECHO") if n not in self.groups}
        split = by_frame.reshape((*lead, *groups.values()), order="F")
        order = [len(lead) + list(groups).index(name) for name in ("FG_SLICE", "FG_ECHO")]
        split = np.moveaxis(split, order, [len(lead), len(lead) + 1])
        return split.reshape((*lead, self.n_slices, *self.shape[3:]), order="F")

    def _in_array_order(self, by_slice: np.ndarray) -> np.ndarray:
        """brukerapi turns a reversed stack round, so whatever belongs to a slice must follow."""
        reverse = self.visu.text("VisuCoreDiskSliceOrder") == "disk_reverse_slice_order"
        return by_slice[::-1] if reverse else by_slice

    def _by_slice(self, name: str, width: int) -> np.ndarray:
        rows = self.visu.numbers(name, -1, width)
        if len(rows) == math.prod(self.groups.values()):
            rows = self._arranged(rows.T)[..., 0, 0].T
        if len(rows) not in (1, self.n_slices):
            raise self.visu.damaged(name)
        return self._in_array_order(rows)

    def why_not_a_volume(self) -> str:
        """Empty when the frames lie on one regular grid."""
        orientations = self.visu.numbers("VisuCoreOrientation", -1, 9)
        if np.ptp(orientations, axis=0).max() > 1e-3:
            return "localizer: slice packages in several directions"
        if len(self.core) == 3 and self.n_slices > 1:
            return "several 3D slabs, which are not one volume"
        steps = np.diff(self._by_slice("VisuCorePosition", 3), axis=0)
        if self.n_slices > 1 and not (steps.any() and np.ptp(steps, axis=0).max() < 0.01):
            return "unevenly spaced slices, which are not one volume"
        return ""

    def affine(self) -> np.ndarray:
        """From voxel indices to the declared subject's left, dorsal and rostral, in mm."""
        axes = self._by_slice("VisuCoreOrientation", 9)[0].reshape(3, 3)
        if not np.allclose(axes @ axes.T, np.eye(3), atol=1e-2):
            raise self.visu.damaged("VisuCoreOrientation")
        zooms_mm = list(self.visu.numbers("VisuCoreExtent", len(self.core)) / self.core)
        if len(zooms_mm) == 2:
            zooms_mm.append(self.visu.numbers("VisuCoreFrameThickness")[0])
        if min(zooms_mm) <= 0:
            raise self.visu.damaged("VisuCoreExtent")
        positions = self._by_slice("VisuCorePosition", 3)
        affine = np.eye(4)
        affine[:3] = np.column_stack([axes.T * zooms_mm, positions[0]])
        if len(positions) > 1:
            # The step from centre to centre includes any gap, once.
            affine[:3, 2] = (positions[-1] - positions[0]) / (len(positions) - 1)
        return affine

    def check_size(self, path: RawPath) -> None:
        voxels = math.prod(self.shape)
        if voxels > MAX_VOXELS_IN_FILE or math.prod(self.shape[:3]) > MAX_VOXELS_IN_VOLUME:
            raise BadDataError(
                f"{path}: {voxels:,} voxels is past the limit of {MAX_VOXELS_IN_VOLUME:,} in a "
                f"volume or {MAX_VOXELS_IN_FILE:,} in a scan. Reconstruct it in smaller parts."
            )
        word_bytes = _WORD_BYTES.get(self.visu.text("VisuCoreWordType"))
        if word_bytes is None:
            raise self.visu.damaged("VisuCoreWordType")
        if not path.is_file():
            raise BadDataError(f"{path}: the image file is missing. {COPY_AGAIN}")
        if path.size != voxels * word_bytes:
            raise BadDataError(
                f"{path}: cut short or damaged: it has {path.size:,} bytes where visu_pars "
                f"describes {voxels * word_bytes:,}. {COPY_AGAIN}"
            )

    def read(self, path: RawPath) -> np.ndarray:
        """The scaled voxels, with `shape`."""
        try:
            with warnings.catch_warnings(action="ignore"):
                # brukerapi would scale in float64, which doubles the memory of a long run.
                dataset = Dataset(path, scale=False, combine_complex=False)
            stored = dataset.data.reshape((*self.core, -1), order="F")
            slope, offset = self._by_frame(dataset.slope), self._by_frame(dataset.offset)
        except (AidamriError, MemoryError):
            raise
        except Exception as error:  # brukerapi's exceptions have no common base
            raise BadDataError(f"{path}: cannot be read ({error}). {COPY_AGAIN}") from error
        data = self._arranged(stored).astype(np.float32, order="F")
        data *= slope
        data += offset
        return data.reshape(self.shape, order="F")

    def _by_frame(self, values: np.ndarray) -> np.ndarray:
        by_frame = np.broadcast_to(values, math.prod(self.groups.values()))
        return self._in_array_order(self._arranged(by_frame)).astype(np.float32)

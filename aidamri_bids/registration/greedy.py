"""Deformable registration with greedy, and the fields that it gives."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aidamri_bids.imaging.transform import displacement_from_itk, to_itk
from aidamri_bids.imaging.volume import Volume

CITATION = (
    "Yushkevich PA et al. (2016) Fast automatic segmentation of hippocampal subfields and medial "
    "temporal lobe subregions in 3 Tesla and 7 Tesla T2-weighted MRI. Alzheimer's & Dementia 12, "
    "P126-P127."
)


@dataclass(frozen=True)
class Schedule:
    """How long greedy runs, and how smooth it keeps the field. Voxels are each level's own."""

    # From the coarsest level, each twice as fine as the one before.
    iterations: tuple[int, ...]
    update_sigma_voxels: float
    field_sigma_voxels: float
    radius_voxels: int = 2
    step_voxels: float = 1.0


def deform(
    fixed: Sequence[Volume],
    moving: Sequence[Volume],
    mask: np.ndarray,
    schedule: Schedule,
    threads: int,
) -> Volume:
    """Displacements in mm that take the points of `fixed` to those of `moving`, on one grid.

    Only voxels in `mask` enter the cost, which is local normalised cross-correlation. Pairs of
    images pull with equal weight.
    """
    from picsl_greedy import Greedy3D

    radius = "x".join([str(schedule.radius_voxels)] * 3)
    images = {f"fixed{k}": to_itk(image) for k, image in enumerate(fixed)}
    images |= {f"moving{k}": to_itk(image) for k, image in enumerate(moving)}
    # GreedyFloat3D is faster, but loses the local variance of an even region to rounding. It then
    # moves such regions at random, and with several threads it hangs while it reports that.
    engine = Greedy3D()
    engine.execute(
        "".join(f"-i fixed{k} moving{k} " for k in range(len(fixed)))
        + f"-gm mask -o field -m WNCC {radius} -wp 0 -seed 1 -V 0 "
        f"-n {'x'.join(map(str, schedule.iterations))} -e {schedule.step_voxels} "
        f"-s {schedule.update_sigma_voxels}vox {schedule.field_sigma_voxels}vox -threads {threads}",
        **images,
        mask=to_itk(fixed[0].with_data(mask.astype(np.float32))),
        field=None,
        out=io.StringIO(),
        err=io.StringIO(),
    )
    return displacement_from_itk(engine["field"], fixed[0].affine)

"""A scan's mask and atlas as SVG files for papers and lab books, drawn by niworkflows.

Its reportlet believes the header, shows the whole head, outlines one mask, and names slices by
whole millimetres, of which a mouse has few. It therefore gets upright slices of the brain alone,
with the lines painted in, and our own heading.
"""

import re
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.orientations import apply_orientation, io_orientation

from aidamri_bids.files.atomic import atomic_path
from aidamri_bids.imaging.resample import bounding_box
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.reports.slices import outline_colour

_SLICES = 6
_WIDTH_INCHES = 8
_GREYS = 200
_BORDER = "#f0e442"
# A line is one pixel wide, in a slice of about this many.
_PIXELS, _GAP_PIXELS = 280, 8
_MARGIN = 0.08
# How the slices across each axis of RAS are shown.
_VIEWS = ("Sagittal, nose on the right", "Coronal, left is left", "Horizontal, left is left")


class Slices:
    """Six slices through a scan's brain, in the plane of its thick slices or else coronal.

    `scan` is under its true affine. One of the slices shows the `lesion` at its largest.
    """

    def __init__(self, scan: Volume, brain: np.ndarray, lesion: np.ndarray | None = None) -> None:
        self._turn = io_orientation(scan.affine)
        self._zooms_mm = zooms_mm = scan.zooms_mm[np.argsort(self._turn[:, 0])]
        self._axis = int(np.argmax(zooms_mm)) if zooms_mm.max() > 1.25 * np.median(zooms_mm) else 1
        self._plane = tuple(axis for axis in range(3) if axis != self._axis)
        upright = apply_orientation(brain, self._turn)
        lengths = np.array([part.stop - part.start for part in bounding_box(upright)])
        margins = np.ceil(_MARGIN * lengths).astype(int) * (np.arange(3) != self._axis)
        self._box = bounding_box(upright, margins)
        # Closer together where the brain is wide, so that its tips do not take up a picture.
        widths = np.sqrt(upright[self._box].sum(self._plane)).cumsum()
        self._chosen = np.searchsorted(widths, (np.arange(_SLICES) + 0.5) / _SLICES * widths[-1])
        if lesion is not None:
            largest = apply_orientation(lesion, self._turn)[self._box].sum(self._plane).argmax()
            self._chosen[np.abs(self._chosen - largest).argmin()] = largest
        self._sizes_mm = np.array(upright[self._box].shape) * zooms_mm
        white = 1.2 * float(np.percentile(np.abs(scan.data[brain]), 99.5)) or 1.0
        self._grey = np.rint(np.clip(self._cut(scan.data) / white, 0, 1) * (_GREYS - 1))

    def draw_masks(self, path: Path, title: str, masks: Mapping[str, np.ndarray]) -> None:
        """The outline of each mask, in the report's colours."""
        self._draw(path, title, {name: (m, outline_colour(name)) for name, m in masks.items()})

    def draw_atlas(self, path: Path, title: str, labels: np.ndarray, segmentation: str) -> None:
        """The borders of the regions."""
        self._draw(path, title, {f"regions of {segmentation}": (labels, _BORDER)})

    def _cut(self, data: np.ndarray) -> np.ndarray:
        """The chosen slices, enlarged to square pixels."""
        data = np.take(apply_orientation(data, self._turn)[self._box], self._chosen, self._axis)
        pixel_mm = self._sizes_mm[list(self._plane)].max() / _PIXELS
        for axis in self._plane:
            centres_mm = np.arange(pixel_mm / 2, self._sizes_mm[axis], pixel_mm)
            data = np.take(data, (centres_mm / self._zooms_mm[axis]).astype(int), axis, mode="clip")
        return data

    def _draw(self, path: Path, title: str, lines: Mapping[str, tuple[np.ndarray, str]]) -> None:
        from matplotlib import colors, pyplot, rc_context
        from niworkflows.viz.utils import compose_view, plot_registration

        picture = self._grey.astype(np.float32)
        palette = [str(level) for level in np.linspace(0, 1, _GREYS)]
        for labels, colour in lines.values():
            cut = self._cut(labels)
            for axis in self._plane:
                picture[np.diff(cut, axis=axis, prepend=np.take(cut, [0], axis)) != 0] = len(
                    palette
                )
            palette.append(colour)
        style = {"cmap": colors.ListedColormap(palette), "vmin": 0.5, "vmax": len(palette) + 0.5}
        # The file then holds the pixels as they are, instead of a larger copy.
        style["interpolation"] = "none"
        # Side by side as one slice, because each of matplotlib's panels takes its time.
        gaps = [(0, _GAP_PIXELS * (axis == self._plane[0])) for axis in range(3)]
        picture = np.concatenate(
            np.split(np.pad(picture, gaps), _SLICES, self._axis), self._plane[0]
        )
        mode, (width, height) = "xyz"[self._axis], (picture.shape[axis] for axis in self._plane)
        figure = pyplot.figure(figsize=(_WIDTH_INCHES, _WIDTH_INCHES * height / width))
        # The fixed salt, and no date or random name below, make equal results equal files.
        with rc_context({"svg.hashsalt": "aidamri"}):
            rows = plot_registration(
                # It would crop a margin of zeros.
                nib.Nifti1Image(picture + 1, np.eye(4)),
                "slices",
                style | {"annotate": False, "black_bg": False, "figure": figure},
                order=[mode],
                cuts={mode: [0]},
                compress=False,
            )
        heading = self._heading(title, {name: colour for name, (_, colour) in lines.items()})
        with atomic_path(path) as partial:
            compose_view([heading, *rows], None, out_file=partial)
            changing = rb"<metadata>.*?</metadata>|-[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
            # A viewer that shrinks the picture without smoothing it leaves gaps in the lines.
            unwanted = changing + rb"|image-rendering: ?[a-z-]+;? ?"
            partial.write_bytes(re.sub(unwanted, b"", partial.read_bytes(), flags=re.DOTALL))

    def _heading(self, title: str, legend: Mapping[str, str]) -> Any:
        from svgutils.transform import fromstring

        keys = "".join(f'<tspan dx="16" fill="{c}">{escape(n)}</tspan>' for n, c in legend.items())
        view = f"{_VIEWS[self._axis]}; each picture is {self._sizes_mm[self._plane[0]]:.1f} mm wide"
        return fromstring(
            '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1200 26">'
            '<g fill="white" font-family="sans-serif" font-size="13">'
            '<rect width="1200" height="28" fill="black"/>'
            f'<text x="8" y="18">{escape(title)}{keys}</text>'
            f'<text x="1192" y="18" text-anchor="end">{view}</text></g></svg>'
        )

import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image, ImageColor

from aidamri_bids.imaging.volume import Volume
from aidamri_bids.reports.reportlets import Slices
from aidamri_bids.reports.slices import outline_colour


def drawn(path, affine, slices=30, title="sub-1"):
    """A lesion at the animal's upper right, in one slice; `affine` names the array's axes."""
    places = np.einsum("ij,j...->i...", affine[:3, :3], np.indices((40, slices, 40)))
    x, _, z = (along - along.mean() for along in places)
    brain = np.hypot(x, z) < 1.7
    lesion = np.hypot(x - 0.8, z - 0.8) < 0.4
    lesion[:, np.arange(slices) != slices // 7] = False
    picture = Slices(Volume(brain.astype(np.float32), affine), brain, lesion)
    picture.draw_masks(path, title, {"brain": brain, "lesion": lesion})
    return path.read_text()


def lesion_places(svg):
    """In each slice that shows it: across and up, from 0 to 1."""
    (text,) = re.findall(r"base64,([^\"]+)", svg)
    pixels = np.array(Image.open(io.BytesIO(base64.b64decode(text))).convert("RGB"))
    lesion = (pixels == ImageColor.getrgb(outline_colour("lesion"))).all(axis=2)
    for found in np.array_split(lesion[::-1], 6, axis=1):
        if found.any():
            yield (np.argwhere(found).mean(axis=0) / found.shape)[::-1]


@pytest.mark.parametrize(
    ("signs", "slices"), [((1, 1, 1), 30), ((-1, -1, -1), 30), ((1, 1, -1), 1)]
)
def test_a_lesion_of_one_slice_is_shown_on_its_own_side(tmp_path, signs, slices):
    affine = np.diag([*np.multiply(signs, (0.1, 0.4, 0.1)), 1])
    places = list(lesion_places(drawn(tmp_path / "a.svg", affine, slices)))
    assert len(places) == (1 if slices > 1 else 6)
    assert places[0] == pytest.approx([0.7, 0.7], abs=0.05)


def test_equal_results_are_equal_files_and_the_title_stays_text(tmp_path):
    affine, title = np.diag([0.1, 0.4, 0.1, 1]), "<script>&"
    first, second = (drawn(tmp_path / name, affine, title=title) for name in ("a.svg", "b.svg"))
    assert first == second
    assert title in "".join(ElementTree.fromstring(first).itertext())

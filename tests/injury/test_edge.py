import numpy as np
import pytest
from scipy import ndimage

from aidamri_bids.imaging.volume import Volume
from aidamri_bids.injury.edge import sharpened
from aidamri_bids.segmentation.overlap import dice

RADIUS_MM = np.linalg.norm(np.indices((50, 50, 50)) - 24.5, axis=0) * 0.1
BRAIN = np.ones(RADIUS_MM.shape, bool)
BALL = RADIUS_MM < 1.2
CHANGES = {
    "infarct": 0.5 * BALL,
    "bleed": -0.6 * BALL,
    "bleed with a rim": np.where(RADIUS_MM < 0.9, -0.6, 0.5) * BALL,
}


def scan(change, size_factor=1.0, noise_sd=0.05):
    noise = np.random.default_rng(0).normal(0, noise_sd, change.shape)
    return Volume((change + noise).astype(np.float32), np.diag([0.1 * size_factor] * 3 + [1]))


@pytest.mark.parametrize("kind", CHANGES)
@pytest.mark.parametrize("start_mm", [1.08, 1.2, 1.35])
def test_an_outline_near_the_edge_moves_onto_it(kind, start_mm):
    found = sharpened(start_mm > RADIUS_MM, scan(CHANGES[kind]), BRAIN, 1)
    assert dice(found, BALL) > 0.96


def test_a_noisy_scan_leaves_one_piece_without_holes():
    found = sharpened(BALL, scan(0.3 * BALL, noise_sd=0.25), BRAIN, 1)
    assert ndimage.label(found)[1] == ndimage.label(~found)[1] == 1
    assert dice(found, BALL) > 0.9


def test_a_part_that_looks_healthy_keeps_its_outline():
    assert np.array_equal(sharpened(BALL, scan(0.0 * BALL), BRAIN, 1), BALL)


def test_a_rat_is_treated_as_a_large_mouse():
    start, change = RADIUS_MM < 1.35, CHANGES["infarct"]
    rat, mouse = (sharpened(start, scan(change, size), BRAIN, size) for size in (2, 1))
    assert np.array_equal(rat, mouse)

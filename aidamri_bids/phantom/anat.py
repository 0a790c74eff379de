"""Simulated T2-weighted and multi-echo scans."""

from dataclasses import dataclass

import numpy as np

from aidamri_bids.phantom.scanner import GAIN, Simulated, noise_sigma, rician
from aidamri_bids.phantom.scene import Scene
from aidamri_bids.phantom.spec import SMALL, Animal, Protocol

_ECHO_TIME_S = 0.0325


@dataclass(frozen=True, kw_only=True)
class SimulatedEchoes(Simulated):
    """The image has one volume for each echo. Each voxel decays with the one T2 given here."""

    echo_times_s: np.ndarray
    # NaN in air.
    t2_s: np.ndarray
    s0: np.ndarray


def simulate_t2w(animal: Animal, protocol: Protocol = SMALL) -> Simulated:
    scene = Scene(animal, protocol, protocol.anat, "anat")
    signal = GAIN * scene.average(scene.weighting(_ECHO_TIME_S)) * scene.texture * scene.bias
    sigma = noise_sigma(scene, signal)
    return Simulated(
        image=scene.grid.with_data(rician(signal, sigma, animal.random("noise/T2w"))),
        metadata={"EchoTime": _ECHO_TIME_S, "RepetitionTime": 5.5},
        scene=scene,
        noise_sigma=sigma,
    )


def simulate_mese(animal: Animal, protocol: Protocol = SMALL) -> SimulatedEchoes:
    """On the T2-weighted scan's grid, with the head in the same place."""
    scene = Scene(animal, protocol, protocol.anat, "anat")
    density = scene.average(scene.per_material("density"))
    weighted_rate = scene.average(scene.per_material("density") / scene.per_material("t2_s"))
    rate = weighted_rate / np.maximum(density, 1e-6)
    s0 = GAIN * density * scene.texture * scene.bias
    times_s = np.array(protocol.echo_times_s)
    signal = s0[..., None] * np.exp(-rate[..., None] * times_s.astype(np.float32))
    sigma = noise_sigma(scene, signal[..., 0])
    return SimulatedEchoes(
        image=scene.grid.with_data(rician(signal, sigma, animal.random("noise/MESE"))),
        metadata={"RepetitionTimePreparation": 5.5},
        scene=scene,
        noise_sigma=sigma,
        echo_times_s=times_s,
        t2_s=1 / np.where(density > 0, rate, np.nan),
        s0=s0,
    )

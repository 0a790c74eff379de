import numpy as np
import pytest

from aidamri_bids.errors import BadDataError
from aidamri_bids.func import physio
from aidamri_bids.func.timing import correct_slice_timing, count_dummy_volumes
from aidamri_bids.phantom.bold import PHYSIO_HZ, PHYSIO_START_S


@pytest.mark.parametrize("excess", [[], [0.3], [0.4, 0.2, 0.1, 0.05, 0.025], [-0.3]])
def test_dummy_volumes_are_counted_despite_drift(excess):
    course = np.linspace(1.05, 1, 60) + np.pad(excess, (0, 60 - len(excess)))
    series = course + 0.02 * np.random.default_rng(0).standard_normal((10, 10, 4, 60))
    assert count_dummy_volumes(series) == sum(value > 0 for value in excess)


def test_slice_timing_brings_slices_to_the_same_moment():
    offsets = np.array([0, 0.5, 0.25, 0.75])
    series = np.sin(np.arange(50) + offsets[:, None])[None, :, None].copy()
    correct_slice_timing(series, 1, 0.5 - offsets)
    assert np.abs(series - np.sin(np.arange(50) + 0.5))[..., 4:-4].max() < 0.02


def recorded(truth, start_s=PHYSIO_START_S, **changed):
    traces = {name: trace.to_numpy() for name, trace in truth.physio.items()}
    return physio.Recording(traces | changed, PHYSIO_HZ, start_s)


def planned_s(truth):
    return 1.42 * np.arange(203)[:, None] + truth.metadata["SliceTiming"]


@pytest.mark.parametrize("gain", [1, -400])
def test_every_breath_is_found_on_a_wandering_baseline(resting, gain):
    truth = resting.truth
    recording = recorded(truth, respiratory=gain * truth.physio["respiratory"].to_numpy())
    found_s = physio.find_peaks_s(recording, physio.RESPIRATORY)
    found_s, true_s = (t[(t > 0) & (t < 280)] for t in (found_s, truth.breath_peaks_s))
    np.testing.assert_allclose(found_s, true_s, atol=0.015)


@pytest.mark.parametrize(
    ("hz", "kind"), [(0.7, "respiratory"), (3.5, "respiratory"), (10, "cardiac")]
)
def test_smooth_rhythms_of_any_rodent_rate_are_found(hz, kind):
    times_s = np.arange(0, 60, 0.002)
    trace = np.sin(2 * np.pi * hz * times_s) + np.random.default_rng(0).normal(0, 0.2, len(times_s))
    recording = physio.Recording({kind: trace}, 500, 0)
    rate = physio.check_rhythm(recording, physio.find_peaks_s(recording, kind), times_s)
    assert rate == pytest.approx(60 * hz, rel=0.02)


@pytest.mark.parametrize("fault", ["noise", "flat", "stops", "gap"])
@pytest.mark.parametrize("kind", [physio.RESPIRATORY, physio.CARDIAC])
def test_a_trace_without_a_steady_rhythm_is_refused(resting, fault, kind):
    trace = resting.truth.physio[kind].to_numpy()
    broken = {
        "noise": np.random.default_rng(0).standard_normal(len(trace)),
        "flat": np.full(len(trace), 2.5),
        "stops": trace[:30_000],
        "gap": np.r_[trace[:20_000], np.zeros(20_000), trace[40_000:]],
    }
    recording = recorded(resting.truth, **{kind: broken[fault]})
    peaks_s = physio.find_peaks_s(recording, kind)
    with pytest.raises(BadDataError):
        physio.check_rhythm(recording, peaks_s, planned_s(resting.truth))


@pytest.mark.parametrize("pulses", ["slices", "idling high", "volumes", "earlier scans too"])
def test_the_trigger_gives_each_slices_time(resting, pulses):
    trigger = resting.truth.physio["trigger"].to_numpy().copy()
    at = np.flatnonzero(trigger)
    error_s = 0.4
    if pulses == "idling high":
        trigger = 1 - trigger
    elif pulses == "volumes":
        trigger[np.delete(at, np.s_[::24])] = 0
    elif pulses == "earlier scans too":
        trigger[at[:24] - 284], error_s = 1, 0.01
    recording = recorded(resting.truth, PHYSIO_START_S + error_s, trigger=trigger)
    found_s = physio.triggered_times_s(recording, planned_s(resting.truth))
    np.testing.assert_allclose(found_s, planned_s(resting.truth) + error_s, atol=0.003)


def test_without_slice_times_the_trigger_gives_each_volumes_middle(resting):
    middles_s = np.repeat(1.42 * (np.arange(150)[:, None] + 0.5), 24, axis=1)
    found_s = physio.triggered_times_s(recorded(resting.truth), middles_s)
    np.testing.assert_allclose(found_s, middles_s, atol=0.003)


def test_another_runs_trigger_is_not_used(resting):
    assert physio.triggered_times_s(recorded(resting.truth), 2 * planned_s(resting.truth)) is None

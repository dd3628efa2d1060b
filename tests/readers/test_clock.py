"""The clock against synthetic cameras, whose frames' numbers are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbc_mpi.readers.clock import ClockError, read_clock

pytestmark = pytest.mark.quick


def queued(arrivals, service):
    """Each frame is stamped when the one before has been dealt with."""
    served = service * np.arange(arrivals.size)
    return np.maximum.accumulate(arrivals - served) + served


def in_bursts(times, size, service):
    last = np.minimum(np.arange(times.size) // size * size + size - 1, times.size - 1)
    return queued(times[last], service)


# From each frame's true time, the period and a generator to its stamp, in s.
STAMPING = {
    "exact": lambda t, period, rng: t,
    "whole ms": lambda t, period, rng: np.round(t + rng.uniform(), 3),
    "jittered": lambda t, period, rng: t + rng.normal(0, 0.08 * period, t.size),
    "wandering": lambda t, period, rng: t + np.cumsum(rng.normal(0, 0.05 * period, t.size)),
}
BUNCHING = {
    "Windows' timer": lambda t, period, rng: np.floor(64 * t) / 64,
    "late": lambda t, period, rng: queued(t + rng.exponential(period, t.size), 0.05 * period),
    "stalls": lambda t, period, rng: queued(t + 20 * period * (rng.random(t.size) < 0.01), 1e-5),
    "bursts": lambda t, period, rng: in_bursts(t, rng.integers(2, 30), 0.02 * period),
    "unsteady": lambda t, period, rng: t + rng.normal(0, 0.4 * period, t.size),
}
SEEDS = st.integers(0, 1000)


@pytest.mark.parametrize("how", STAMPING)
@settings(max_examples=12)
@given(st.floats(20, 850), st.sampled_from([0, 0.002, 0.1, 0.3]), st.booleans(), SEEDS)
def test_each_frame_gets_its_number(how, rate, lost, is_stated, seed):
    rng = np.random.default_rng(seed)
    frames = np.flatnonzero(rng.random(1000) >= lost)
    clock = read_clock(STAMPING[how](frames / rate, 1 / rate, rng), rate if is_stated else None)
    assert clock.frames.tolist() == (frames - frames[0]).tolist()
    assert clock.rate == pytest.approx(rate, rel=0.006)


@pytest.mark.parametrize("how", [*BUNCHING, "whole ms"])
@settings(max_examples=8)
@given(st.floats(500, 2500), st.sampled_from([0, 50]), SEEDS)
def test_late_stamps_are_not_taken_for_lost_frames_and_a_real_gap_shows(how, rate, gap, seed):
    frames, rng = np.delete(np.arange(2000), np.s_[700 : 700 + gap]), np.random.default_rng(seed)
    clock = read_clock((STAMPING | BUNCHING)[how](frames / rate, 1 / rate, rng))
    assert clock.rate == pytest.approx(rate, rel=0.003)
    assert np.mean(np.diff(clock.frames) == np.diff(frames)) > 0.97
    assert np.nanmax(clock.frames) == pytest.approx(1999, abs=5)


def test_a_stated_rate_or_a_counter_decides_what_the_stamps_leave_open():
    frames = np.flatnonzero(np.arange(1000) % 5)  # or else 800 Hz, stamped in whole ms
    assert read_clock(frames / 1000).rate == pytest.approx(800, rel=1e-3)
    assert read_clock(frames / 1000, rate=1000).frames.tolist() == (frames - 1).tolist()
    frames = np.flatnonzero(np.random.default_rng(0).random(1000) > 0.2)
    bunched = in_bursts(frames / 660, 8, 1e-5)
    with pytest.raises(ClockError, match="bunches"):
        read_clock(bunched, rate=660)
    assert read_clock(bunched, counts=frames).frames.tolist() == (frames - frames[0]).tolist()


def test_one_wild_stamp_costs_nothing():
    stamps = 5 + np.arange(500) / 660
    stamps[[100, 300]] = 0, 1e6
    clock = read_clock(stamps)
    assert clock.frames.tolist() == list(range(500)) and clock.rate == pytest.approx(660, rel=1e-4)


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [
        (np.sort(np.random.default_rng(0).random(1000)), "fit no regular grid"),
        (np.tile(np.arange(300.0), 2), "go back"),
        (np.ones(300), "do not rise"),
        (np.arange(300) // 200, "too coarse"),
    ],
)
def test_stamps_of_no_even_camera_are_refused(stamps, cause):
    with pytest.raises(ClockError, match=cause):
        read_clock(stamps)

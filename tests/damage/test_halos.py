"""A tape deck's blur: its formula, its estimate, and tapes of several recordings."""

import json
from dataclasses import replace

import numpy as np
import pytest
from drawn import draw_still, pan, store_frames
from scipy import ndimage, signal

import vidrestore
from vidrestore.config.kernels import read_kernel
from vidrestore.config.schema import Config
from vidrestore.damage.blur.blind import deck, estimate_kernel, fitting
from vidrestore.damage.blur.recordings import find_recordings
from vidrestore.damage.wording import describe_findings
from vidrestore.errors import UsageError
from vidrestore.frames import Layout, Noise, Picture
from vidrestore.jobs.tools.metrics import measure_psnr
from vidrestore.operators.deck import undo_deck
from vidrestore.parallel.threads import Workers
from vidrestore.plan import Footage, make_plan
from vidrestore.stream import count_margin, repair_frames

SHAPE = (150, 220)


def taped(pictures, cycles=0.22, peaking=0.35):
    """A deck that is not the product's formula: Butterworth's filter, and delay lines of 2 and 3 pixels."""
    narrow = signal.filtfilt(*signal.butter(2, 2.2 * cycles), pictures, axis=-1)
    return ndimage.convolve1d(narrow, peaking * np.array([0, -0.6, 0, 1, 0, 0, -0.4]) + np.eye(7)[3], axis=-1)


def estimate_from_still(picture, parity=None, sigma=2):
    run = [
        Picture(frame, range(2 * n, 2 * n + 2), parity) for n, frame in enumerate(store_frames([picture] * 2, sigma))
    ]
    return estimate_kernel([run], Layout(), Config())


def test_the_formula_has_its_width_and_a_stronger_halo_on_the_right_and_moves_nothing():
    (line,), (kernel,) = read_kernel("halo:6,0"), read_kernel("halo:2.4,0.6")
    assert signal.peak_widths(line, [line.argmax()])[0][0] == pytest.approx(6, rel=0.12)
    step = np.cumsum(kernel)
    assert step.max() - 1 > -1.5 * step.min() > 0.05
    assert kernel @ (np.arange(len(kernel)) - len(kernel) // 2) == pytest.approx(0, abs=0.05)
    assert abs(np.fft.rfft(kernel, 64))[-4:].max() < 0.02


@pytest.mark.parametrize("formula", ["halo:0.5,0.5", "halo:2,-1", "halo:2,0.5,9", "halo:2", "halo:900,1"])
def test_a_halo_that_no_deck_makes_is_refused(formula):
    with pytest.raises(UsageError, match=formula):
        read_kernel(formula)


@pytest.mark.parametrize("parity", [None, 1])
def test_a_deck_s_kernel_is_found_without_the_slow_fit(parity, monkeypatch):
    monkeypatch.delattr(fitting, "fit_kernel")
    found = estimate_from_still(taped(draw_still(1, SHAPE), peaking=0.5), parity)
    assert found.confidence > 0.5 and "halos" in found.description and len(found.kernel) == 1
    true = taped(np.eye(65)[32], peaking=0.5)
    gains = [abs(np.fft.rfft(kernel, 128))[:24] for kernel in (found.kernel[0], true)]
    assert np.linalg.norm(gains[0] - gains[1]) < 0.6 * np.linalg.norm(1 - gains[1])


def test_sharp_footage_is_spared_the_slow_fit(monkeypatch):
    monkeypatch.delattr(fitting, "fit_kernel")
    monkeypatch.delattr(fitting, "find_echoes")
    assert not estimate_from_still(draw_still(1, SHAPE)).blurred


def test_a_bare_restore_takes_off_the_halos():
    clean = pan(1, 2, SHAPE)
    worn = np.array(store_frames(taped(clean), 2))[:, 0]
    without, found = (vidrestore.restore(worn, preset="fast", kernel=kernel) for kernel in ("none", None))
    truth = np.array(store_frames(clean))[:, 0]
    assert measure_psnr(truth, found) > measure_psnr(truth, without) + 3


def test_a_pattern_beyond_the_deck_s_band_is_not_raised():
    stripes = 3 * np.sin(2 * np.pi * 0.36 * np.arange(SHAPE[1]))
    found = estimate_from_still(taped(draw_still(1, SHAPE), cycles=0.18) + stripes, sigma=1)
    assert "halos" in found.description
    assert abs(np.fft.rfft(found.kernel[0], 100))[33:].min() > 0.85


def test_a_ghost_is_found_beside_the_halos():
    found = estimate_from_still(ndimage.convolve(taped(draw_still(1, SHAPE)), read_kernel("echo:17,0.15")))
    assert "halos" in found.description and "at +17 px" in found.description


@pytest.mark.parametrize(("confidence", "count"), [(0.8, 0), (0.95, 2)])
def test_a_deck_in_some_samples_alone_must_be_sure(confidence, count, monkeypatch):
    classify = deck.classify_blur
    monkeypatch.setattr(deck, "classify_blur", lambda cuts: replace(classify(cuts), chance_of_gain=confidence))
    frames = store_frames(np.concatenate([taped(pan(1, 1, SHAPE), 0.16, 0.5), pan(2, 1, SHAPE)]), 2)
    runs = [[Picture(frame, range(2), noise=(Noise(2),))] for frame in frames]
    assert len(find_recordings(runs, Layout())) == count


def test_each_recording_of_a_tape_gets_its_own_kernel():
    shots = taped(pan(1, 8, SHAPE), 0.16, 0.5), pan(2, 8, SHAPE), taped(pan(3, 8, SHAPE), 0.25, 0.5)
    frames = store_frames(np.concatenate(shots), 2)
    plan = make_plan("restore", Footage.from_frames(frames, Layout(), "progressive"), Config(preset="fast"))
    assert (
        any("3 recordings" in line for line in list(map(str, describe_findings(plan.problem))))
        and plan.problem.config.kernel is None
    )
    problem = replace(plan.problem, recordings=json.loads(json.dumps(plan.problem.recordings)))  # as a resume has it

    def gains(first):
        with Workers(1) as workers:
            decks = [picture.deck for picture in repair_frames(frames[first:], problem, workers, first)]
        wave = np.sin(2 * np.pi * np.arange(100) / 5, dtype=np.float32)[None]
        raised = [undo_deck(128 + 20 * wave, deck)[0, 25:75].std() / wave.std() / 20 if deck else 1 for deck in decks]
        return [1 / float(gain) for gain in raised]

    narrow, sharp, wide = np.split(np.array(gains(0)), 3)
    assert np.ptp(narrow) == np.ptp(wide) == 0 and set(sharp) == {1} and narrow[0] < 0.9 < 1.1 < wide[0]
    assert gains(5)[3:] == gains(0)[8:] and count_margin(problem) > count_margin(replace(problem, recordings=()))

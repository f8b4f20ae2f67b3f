"""Each fault is measured and treated, each lookalike is left alone, and the mathematics agrees with plain oracles."""

import itertools
import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from media import FFMPEG

from vidrestore.parallel.threads import Workers
from vidrestore.sound import enhancing, loudness
from vidrestore.sound.paths import find_best_path
from vidrestore.sound.spectra import filter_spectra, measure_power, take_spectra
from vidrestore.sound.storage import StoredSound

sys.path.insert(0, str(Path(__file__).parents[2] / "scripts"))

from evaluation import sounds


def make_clip(programme, fault=None, rate=16000, seconds=4, level=0.007):
    rng, times = np.random.default_rng(3), np.arange(seconds * rate) / rate
    truth = sounds.make_programme(programme, rng, times)
    return truth, truth + (sounds.scale_to(sounds.FAULTS[fault](rng, times), level) if fault else 0)


def enhance(samples, rate=16000, **settings):
    sound = StoredSound.from_samples(np.atleast_2d(samples), rate)
    finding, _ = enhancing.enhance_recording(sound, range(len(sound)), **settings)
    return sound.read(range(len(sound))).reshape(samples.shape), finding


def measure_gain(result, worn, truth):
    return sounds.measure_snr(result, truth) - sounds.measure_snr(worn, truth)


@pytest.mark.parametrize(
    ("fault", "found", "rate", "gain"),
    [
        ("hum", "hum", 8000, 25),
        ("buzz", "hum", 22050, 18),
        ("whistle", "whistle", 44100, 20),
        ("hiss", "hiss", 32000, 3),
        ("clicks", "clicks", 48000, 6),
    ],
)
def test_a_fault_is_measured_and_reduced(fault, found, rate, gain):
    truth, worn = make_clip("speech", fault, rate)
    result, finding = enhance(worn, rate)
    channel = finding.channels[0]
    assert [name for name in ("hum", "whistle", "hiss", "clicks") if getattr(channel, name)] == [found]
    assert measure_gain(result, worn, truth) > gain
    if fault != "clicks":
        level = channel.hiss or (channel.whistle or channel.hum[0]).level
        assert level == pytest.approx(20 * np.log10(0.007), abs=2)


@pytest.mark.parametrize("name", sounds.LOOKALIKES)
def test_a_lookalike_keeps_every_sample(name):
    truth = make_clip(name, rate=32000, seconds=3)[0].astype(np.float32)
    result, finding = enhance(truth, 32000)
    assert not finding.is_changed and np.array_equal(result, truth)


def test_hum_is_followed_across_a_camera_stop_and_a_line_up_tone_on_a_harmonic_stays():
    times = np.arange(6 * 8000) / 8000
    tone = 0.1 * np.sin(2 * np.pi * 1000 * times) + np.random.default_rng(0).normal(0, 1e-4, len(times))
    worn = tone + 0.01 * sounds.play_note(times + 0.007 * (times > 3.2), 50)
    assert measure_gain(enhance(worn, 8000)[0], worn, tone) > 12


def test_what_is_left_of_hiss_does_not_warble_and_consonants_keep_their_level():
    truth, worn = make_clip("fricatives", "hiss", 32000, level=0.012)
    truth[80000:], worn[80000:] = 0, (worn - truth)[80000:]
    result, _ = enhance(worn, 32000)
    assert result[:80000].std() == pytest.approx(truth[:80000].std(), rel=0.06)
    assert result[90000:].std() < worn[90000:].std() / 4
    power = measure_power(take_spectra(result[90000:], 512, 256))[:, 10:100]
    assert np.mean((power / power.mean(axis=0)) ** 2) < 3.2  # Gaussian noise has 2, and spectral subtraction over 6


def test_only_the_channel_with_the_fault_changes_and_by_the_amount():
    truth, worn = make_clip("speech", "hum", 8000)
    channels = np.float32([truth, worn, 0 * truth])
    whole, half = (enhance(channels, 8000, amount=amount)[0] for amount in (1, 0.5))
    assert np.array_equal(whole[::2], channels[::2]) and not np.array_equal(whole[1], channels[1])
    assert np.allclose(half, (whole + channels) / 2, atol=1e-6)


@pytest.mark.parametrize("length", [1, 2, 700, 9000])
def test_a_moment_of_sound_and_broken_samples_do_no_harm(length):
    samples = np.float32(0.1 * np.sin(np.arange(length) / 9))
    assert np.array_equal(enhance(samples)[0], samples)
    samples[0] = np.nan
    assert np.isfinite(enhance(samples, evens_loudness=True)[0]).all()


def test_blocks_leave_no_seam_whatever_the_threads_and_memory_is_flat(monkeypatch, tmp_path):
    monkeypatch.setattr(enhancing, "_BLOCK_SECONDS", 3)
    truth, worn = make_clip("speech", "hum", 8000, seconds=15)
    peaks = []
    for seconds in (15, 9):
        with (tmp_path / "raw").open("w+b") as file:
            sound = StoredSound(file, 8000, 1)
            sound.write(0, worn[None, : seconds * 8000])
            tracemalloc.start()
            enhancing.enhance_recording(sound, range(len(sound)))
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
            result = sound.read(range(len(sound)))[0]
    truth, worn = truth[: len(result)], worn[: len(result)]
    assert peaks[0] < 1.15 * peaks[1]
    assert np.abs(result - truth).max() < np.abs(worn - truth).max() / 4
    with Workers(3) as workers:
        assert np.array_equal(enhance(worn, 8000, workers=workers)[0], result)


@pytest.mark.parametrize("rate", [32000, 48000])
def test_loudness_is_that_of_ffmpegs_meter(rate):
    samples = np.float32(make_clip("speech", rate=rate)[0] + make_clip("drums", rate=rate)[0])
    command = [FFMPEG, *f"-f f32le -ar {rate} -i - -af ebur128 -f null -".split()]
    report = subprocess.run(command, input=samples.tobytes(), capture_output=True).stderr.decode()
    wanted = float(re.findall(r"I: +(\S+) LUFS", report)[-1])
    assert loudness.measure_loudness(loudness.measure_weighted_powers(samples, rate)) == pytest.approx(wanted, abs=0.3)


def test_bare_hiss_is_not_turned_up_for_sharing():
    assert enhance(make_clip("silence", "hiss")[1], evens_loudness=True)[1].gain == 0


def test_spectra_with_no_gain_give_the_sound_back():
    samples = np.random.default_rng(0).standard_normal(1001).astype(np.float32)
    assert np.allclose(filter_spectra(samples, 64, np.ones_like), samples, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_best_path_is_that_of_a_search_of_them_all(seed):
    scores = np.random.default_rng(seed).normal(size=(4, 5))

    def add_up(path):
        steps = [min((a - b) % 5, (b - a) % 5) for a, b in itertools.pairwise(path)]
        return scores[range(4), path].sum() - sum((0, 0.3, 1.0)[step] for step in steps)

    assert tuple(find_best_path(scores, 0.3, 1, 1.0)) == max(itertools.product(range(5), repeat=4), key=add_up)

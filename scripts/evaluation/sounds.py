"""Sound for the evaluation: programmes that a detector might take for faults, and the faults, from how each arises.

Every function takes a random generator and the time of each sample, in seconds.
"""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import signal

from vidrestore.sound.enhancing import enhance_recording
from vidrestore.sound.storage import StoredSound

Wave = NDArray[np.float64]

RATE = 48000
PROGRAMME_LEVEL = 0.05  # root mean square
_SECONDS = 8
_VOWELS = ((730, 1090, 2440), (270, 2290, 3010), (530, 1840, 2480), (570, 840, 2410))  # formants, in Hz


def count_rate(times: Wave) -> int:
    return round(1 / times[1])


def scale_to(wave: Wave, level: float) -> Wave:
    return wave * level / max(float(wave.std()), 1e-12)


def make_noise(rng: Generator, times: Wave, low: float, high: float) -> Wave:
    """Return noise of unit variance between two frequencies."""
    rate = count_rate(times)
    band = signal.butter(2, (low, min(high, 0.48 * rate)), "band", fs=rate, output="sos")
    return scale_to(signal.sosfilt(band, rng.standard_normal(len(times))), 1)


def shape_burst(times: Wave, start: float, seconds: float, ramp: float = 0.02) -> Wave:
    return np.clip(np.minimum(times - start, start + seconds - times) / ramp, 0, 1)


def strike_at(times: Wave, moments: Wave, strengths: Wave | float, ring: Wave) -> Wave:
    """Return the sound of something that gives this `ring` each time that it is struck."""
    strikes = np.zeros(len(times))
    strikes[np.minimum((moments * count_rate(times)).astype(int), len(times) - 1)] = strengths
    return np.asarray(signal.fftconvolve(strikes, ring)[: len(times)])


def make_speech(rng: Generator, times: Wave) -> Wave:
    """Syllables of a fricative and a vowel, with pauses: glottal pulses through three formants."""
    rate = count_rate(times)
    pitch = rng.uniform(95, 210) * (1 + 0.15 * np.sin(2.3 * times + rng.uniform(0, 6)))
    pulses = signal.lfilter([1], [1, -0.97], np.diff(np.floor(np.cumsum(pitch) / rate), prepend=0))
    vowels = [
        scale_to(sum(signal.lfilter(*signal.iirpeak(hertz, hertz / 90, rate), pulses) for hertz in formants), 1)
        for formants in _VOWELS
    ]
    fricative, wave, start = make_noise(rng, times, 3500, 9000), np.zeros(len(times)), 0.2
    while start < times[-1]:
        length = rng.uniform(0.12, 0.3)
        wave += 0.3 * fricative * shape_burst(times, start, 0.09)
        wave += vowels[rng.integers(len(vowels))] * shape_burst(times, start + 0.08, length)
        start += 0.08 + length + rng.choice([0.02, 0.02, 0.5])
    return wave


def make_fricatives(rng: Generator, times: Wave) -> Wave:
    """A whisper: long hisses of several colours, with breaths between them."""
    wave = np.zeros(len(times))
    for start in np.arange(0.2, times[-1], 0.7):
        low = rng.uniform(1500, 5000)
        wave += make_noise(rng, times, low, 3 * low) * shape_burst(times, start, rng.uniform(0.2, 0.55), 0.05)
    return wave


def play_note(times: Wave, hertz: float) -> Wave:
    return np.sum([np.sin(2 * np.pi * hertz * number * times + number) / number for number in range(1, 9)], axis=0)


def make_organ(rng: Generator, times: Wave) -> Wave:
    """A pedal note and its fifth, held throughout, as near to the mains as the scale comes."""
    hertz = rng.choice([49.0, 51.91, 58.27, 61.74, 98.0, 123.47])
    return play_note(times, hertz) + 0.5 * play_note(times, 2.9966 * hertz)


def make_tuned_organ(rng: Generator, times: Wave) -> Wave:
    """A note at the very pitch of the mains, or its octave, which differs from hum only in that it starts and stops."""
    return play_note(times, rng.choice([50, 60, 100, 120])) * shape_burst(times, 0.1 * times[-1], 0.7 * times[-1])


def make_bass(rng: Generator, times: Wave) -> Wave:
    """One string, plucked again and again at the pitch of the mains."""
    ring = play_note(times, rng.choice([50, 60])) * np.exp(-times / 0.5) * shape_burst(times, 0, 1, 0.004)
    return strike_at(times, np.arange(0, times[-1], 1.0), 1.0, ring)


def make_drums(rng: Generator, times: Wave) -> Wave:
    """A kick, a snare, a closed hi-hat and a wood block."""
    rings = {
        (0, 1): np.sin(2 * np.pi * (55 * times + 1 - np.exp(-times / 0.02))) * np.exp(-times / 0.12),
        (0.5, 1): 0.4 * make_noise(rng, times, 200, 8000) * np.exp(-times / 0.06),
        (0.25, 0.5): 0.15 * make_noise(rng, times, 6000, 16000) * np.exp(-times / 0.012),
        (0.875, 1): 0.6 * np.cos(2 * np.pi * 1900 * times) * np.exp(-times / 0.006),
    }
    hits = (strike_at(times, np.arange(first, times[-1], step), 1.0, ring) for (first, step), ring in rings.items())
    return np.sum(list(hits), axis=0)


def make_applause(rng: Generator, times: Wave) -> Wave:
    """From a few pairs of hands to a full hall, throughout."""
    wave, claps = np.zeros(len(times)), int(rng.choice([2, 15, 100]) * times[-1])
    for low in rng.uniform(400, 1500, 6):
        ring = make_noise(rng, times, low, 6 * low) * (np.exp(-times / 0.004) + 0.05 * np.exp(-times / 0.08))
        wave += strike_at(times, rng.uniform(0, times[-1], claps), rng.lognormal(0, 0.5, claps), ring)
    return wave


def make_line_up_tone(rng: Generator, times: Wave) -> Wave:
    """The tone under colour bars, which is the twentieth harmonic of 50 Hz."""
    return np.sin(2 * np.pi * 1000 * times + rng.uniform(0, 6))


def make_silence(rng: Generator, times: Wave) -> Wave:
    return np.zeros(len(times))


def count_cycles(rng: Generator, times: Wave, hertz: float) -> Wave:
    """Return the phase of an oscillator as a tape gives it back: off speed, wandering, and with a capstan's wow."""
    wander = np.interp(times, np.linspace(0, times[-1], 6), rng.normal(0, 0.0004, 6))
    wow = 0.0005 * np.sin(2 * np.pi * rng.uniform(0.5, 2) * times)
    return np.cumsum(hertz * (1 + rng.uniform(-0.002, 0.002) + wander + wow)) / count_rate(times)


def make_hum(rng: Generator, times: Wave) -> Wave:
    """A transformer's stray field, which its iron flattens, and the charging pulses of a rectifier."""
    mains = np.sin(2 * np.pi * count_cycles(rng, times, rng.choice([50, 60])))
    pulses = np.maximum(np.abs(mains) - 0.9, 0)
    return np.asarray(np.tanh(2 * mains) + rng.uniform(3, 20) * (pulses - pulses.mean()))


def make_buzz(rng: Generator, times: Wave) -> Wave:
    """The picture's vertical blanking, which leaks through a capacitor and swells with the picture's brightness."""
    phase = count_cycles(rng, times, rng.choice([50, 59.94])) % 1
    blanking = np.clip((0.04 - np.abs(phase - 0.5)) / 0.004, 0, 1) * (1 + 0.15 * np.sin(0.9 * times))
    return np.asarray(signal.lfilter(*signal.butter(1, 300, "high", fs=count_rate(times)), blanking))


def make_whistle(rng: Generator, times: Wave) -> Wave:
    return np.sin(2 * np.pi * count_cycles(rng, times, rng.choice([15625, 15734])))


def make_hiss(rng: Generator, times: Wave) -> Wave:
    """The tape's particles, through the narrow band of a linear track, and the playback's lift of the bass."""
    return make_noise(rng, times, 80, rng.uniform(7000, 12000)) + 0.4 * make_noise(rng, times, 60, 700)


def make_clicks(rng: Generator, times: Wave) -> Wave:
    """Sparks of static, each of which rings the amplifier for a moment."""
    count = round(2 * times[-1])
    ring = np.cos(2 * np.pi * rng.uniform(2000, 6000) * times) * np.exp(-times / rng.uniform(0.00005, 0.0002))
    return strike_at(
        times, rng.uniform(0, times[-1], count), rng.choice([-1, 1], count) * rng.uniform(0.3, 1, count), ring
    )


Maker = Callable[[Generator, Wave], Wave]

LOOKALIKES: dict[str, Maker] = {
    "speech": make_speech,
    "fricatives": make_fricatives,
    "organ": make_organ,
    "organ at the mains' pitch": make_tuned_organ,
    "bass": make_bass,
    "drums": make_drums,
    "applause": make_applause,
    "line-up tone": make_line_up_tone,
    "silence": make_silence,
}
FAULTS: dict[str, Maker] = {
    "hum": make_hum,
    "buzz": make_buzz,
    "whistle": make_whistle,
    "hiss": make_hiss,
    "clicks": make_clicks,
}
_FAULT_DEPTHS = (14, 28)  # dB under the programme
_ROOM_LEVEL = 1e-4


def make_programme(name: str, rng: Generator, times: Wave) -> Wave:
    """Return a lookalike at the usual level, in a quiet room."""
    return scale_to(LOOKALIKES[name](rng, times), PROGRAMME_LEVEL) + rng.normal(0, _ROOM_LEVEL, len(times))


def measure_snr(result: Wave, truth: Wave) -> float:
    """Return the programme's usual level over the error, in dB, and at most 99."""
    return round(min(-10 * float(np.log10(np.mean((result - truth) ** 2) / PROGRAMME_LEVEL**2 + 1e-20)), 99), 1)


def score_sounds(part: str, count: int) -> Iterator[dict[str, Any]]:
    """Yield the figures of `count` clips of each lookalike, and of each fault and all under a programme."""
    times = np.arange(_SECONDS * RATE) / RATE
    for name in (*LOOKALIKES, *FAULTS, "all faults"):
        for number in range(count):
            rng = np.random.default_rng([zlib.crc32(f"{part} {name}".encode()), number])
            programme = name if name in LOOKALIKES else ("speech", "drums")[number % 2]
            truth = make_programme(programme, rng, times)
            faults = [make(rng, times) for kind, make in FAULTS.items() if name in (kind, "all faults")]
            worn = truth + sum(scale_to(f, PROGRAMME_LEVEL / 10 ** (rng.uniform(*_FAULT_DEPTHS) / 20)) for f in faults)
            sound = StoredSound.from_samples(worn[None].astype(np.float32), RATE)
            found = enhance_recording(sound, range(len(times)))[0].channels[0]
            before, after = (
                measure_snr(each, truth) for each in (worn, sound.read(range(len(times)))[0].astype(float))
            )
            yield {"part": part, "name": name, "number": number, "before": before, "after": after} | asdict(found)

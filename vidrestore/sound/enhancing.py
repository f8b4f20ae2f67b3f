"""Treats one recording in place, in two passes over blocks.

The first takes out hum, clicks and whistle, and measures what is left. The second turns down the hiss and sets the
loudness, which are both judged over the whole recording. The blocks depend only on the recording's length, so the
threads change no bit.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np

from vidrestore.parallel.threads import Workers
from vidrestore.sound import hiss, loudness
from vidrestore.sound.clicks import remove_clicks
from vidrestore.sound.findings import ChannelFinding, SoundFinding, Tone
from vidrestore.sound.hum import Hum, remove_hum
from vidrestore.sound.spectra import Samples, Series, to_decibels
from vidrestore.sound.storage import StoredSound
from vidrestore.sound.whistle import Whistle, find_whistle, remove_whistle

_BLOCK_SECONDS = 20
_HUM_MARGIN_SECONDS = 2.5  # on each side of a block
_FILTER_MARGIN_SECONDS = 0.3
_FADE_SECONDS = 0.05  # from one block's result to the next's
_EXCERPT_SECONDS = 4
_MIN_PEAK = 1e-5  # under this a channel is silent


@dataclass(frozen=True)
class Comparison:
    """A few seconds from sample `start` as (channels, samples), before and after, and how much the treatment shows."""

    start: int
    rate: int
    before: Samples
    after: Samples
    interest: float


@dataclass(frozen=True)
class _Reading:
    """What the first pass found in one channel of one block."""

    seconds: float
    power: float = 0.0
    hums: Sequence[Hum] = ()
    whistle: Whistle | None = None
    clicks: int = 0
    floor: hiss.Floor | None = None
    weighted_powers: Series = field(default_factory=lambda: np.zeros(1))


@dataclass(frozen=True)
class _Block:
    """A block's `samples` with their margins, the part of them that is its `own`, and where they `start`."""

    number: int
    start: int
    samples: Samples
    own: slice


def enhance_recording(
    sound: StoredSound,
    span: range,
    amount: float = 1.0,
    evens_loudness: bool = False,
    workers: Workers | None = None,
    advance: Callable[[float], None] = lambda seconds: None,
) -> tuple[SoundFinding, Comparison]:
    """Treat the samples `span` by an `amount` from 0 to 1. Return what was done, and where it is best heard.

    `advance` is told of the work as it is done, in parts that add up to the recording's seconds.
    """
    rate, workers = sound.rate, workers or Workers(1)
    readings: list[list[_Reading]] = []  # by block and channel
    best = None
    clean = partial(_clean_block, rate, amount)
    for block, treated, found in _rewrite_blocks(sound, span, _HUM_MARGIN_SECONDS, clean, workers):
        readings.append(found)
        excerpt = _pick_excerpt(block, treated, rate)
        best = excerpt if best is None or excerpt.interest > best.interest else best
        advance(found[0].seconds / 2)
    assert best

    channels = list(zip(*readings, strict=True))
    floors = [[reading.floor for reading in channel if reading.floor] for channel in channels]
    hisses = [hiss.find_hiss(own, rate) for own in floors]
    measured, gain = None, 0.0
    if evens_loudness:
        powers = [sum((reading.weighted_powers for reading in block), np.zeros(1)) for block in readings]
        measured = loudness.measure_loudness(np.concatenate(powers))
        is_bare = any(floors) and all(hiss.is_bare(own, rate) for own in floors)
        gain = round(amount * loudness.choose_gain(measured, is_bare), 1)

    def finish_block(block: _Block) -> tuple[Samples, list[_Reading]]:
        treated = block.samples.copy()
        for channel, bands, reading in zip(treated, hisses, readings[block.number], strict=True):
            if bands is not None and reading.floor:
                quieter = hiss.reduce_hiss(channel, rate, hiss.fit_hiss_to_block(bands, reading.floor))
                channel += amount * (quieter - channel)
        return treated * 10 ** (gain / 20), readings[block.number]

    if gain or any(bands is not None for bands in hisses):
        for _, _, found in _rewrite_blocks(sound, span, _FILTER_MARGIN_SECONDS, finish_block, workers):
            advance(found[0].seconds / 2)
    else:
        advance(len(span) / rate / 2)
    summaries = tuple(_summarise_channel(own, bands, rate) for own, bands in zip(channels, hisses, strict=True))
    finding = SoundFinding(round(len(span) / rate, 3), summaries, measured and round(measured, 1), gain)
    after = sound.read(range(best.start, best.start + best.before.shape[1]))
    return finding, Comparison(best.start, rate, best.before, after, best.interest)


def survey_excerpt(samples: Samples, rate: int) -> SoundFinding:
    """Return what a treatment would find in a few seconds of (channels, samples)."""
    readings = _clean_block(rate, 1.0, _Block(0, 0, samples, slice(0, samples.shape[1])))[1]
    hisses = (hiss.find_hiss([reading.floor] if reading.floor else [], rate) for reading in readings)
    summaries = (_summarise_channel([reading], bands, rate) for reading, bands in zip(readings, hisses, strict=True))
    return SoundFinding(samples.shape[1] / rate, tuple(summaries))


def _rewrite_blocks(
    sound: StoredSound,
    span: range,
    margin_seconds: float,
    treat: Callable[[_Block], tuple[Samples, list[_Reading]]],
    workers: Workers,
) -> Iterator[tuple[_Block, Samples, list[_Reading]]]:
    """Replace each block of a span with what `treat` makes of it, and yield the block with that result.

    A result is written only once the next block has been read, whose margin it would overwrite.
    """
    margin, fade = round(margin_seconds * sound.rate), round(_FADE_SECONDS * sound.rate)
    count = max(round(len(span) / sound.rate / _BLOCK_SECONDS), 1)
    edges = [span.start + len(span) * number // count for number in range(count + 1)]

    def read_blocks() -> Iterator[_Block]:
        for number, (start, stop) in enumerate(pairwise(edges)):
            wide = range(max(start - margin, span.start), min(stop + margin, span.stop))
            yield _Block(number, wide.start, sound.read(wide), slice(start - wide.start, stop - wide.start))

    held = None
    for block, (treated, found) in workers.map(lambda block: (block, treat(block)), read_blocks()):
        if held:
            start, own, overhang = held
            sound.write(start, own)
            opening = treated[:, block.own][:, :fade]
            opening += (overhang - opening) * np.linspace(1, 0, fade, dtype=np.float32)
        held = block.start + block.own.start, treated[:, block.own], treated[:, block.own.stop :][:, :fade]
        yield block, treated, found
    assert held
    sound.write(*held[:2])


def _clean_block(rate: int, amount: float, block: _Block) -> tuple[Samples, list[_Reading]]:
    """Return a block without its hum, clicks and whistle, and a reading of each channel."""
    treated, readings = block.samples.copy(), list[_Reading]()
    for number, channel in enumerate(block.samples):
        if number and np.array_equal(channel, block.samples[number - 1]):
            treated[number] = treated[number - 1]
            readings.append(readings[-1])
        elif np.ptp(channel) < _MIN_PEAK:
            readings.append(_Reading(len(channel[block.own]) / rate))
        else:
            cleaned, reading = _clean_channel(channel, block.own, rate)
            treated[number] += amount * (cleaned - channel)
            readings.append(reading)
    return treated, readings


def _clean_channel(samples: Samples, own: slice, rate: int) -> tuple[Samples, _Reading]:
    cleaned, hums = remove_hum(samples, rate)
    cleaned, clicks = remove_clicks(cleaned, rate)
    if whistle := find_whistle(cleaned, rate):
        cleaned = remove_whistle(cleaned, rate, whistle)
    kept = cleaned[own]
    return cleaned, _Reading(
        len(kept) / rate,
        float(samples[own].var()),
        hums,
        whistle,
        sum(own.start <= click < own.stop for click in clicks),
        hiss.measure_floor(kept, rate),
        loudness.measure_weighted_powers(kept, rate),
    )


def _pick_excerpt(block: _Block, treated: Samples, rate: int) -> Comparison:
    """Return the seconds of a block from which most was taken or, if nothing was, the loudest."""
    before, after = block.samples[:, block.own], treated[:, block.own]
    length = min(_EXCERPT_SECONDS * rate, before.shape[1])
    interest = np.square(before - after).sum(axis=0) + 1e-6 * np.square(before).sum(axis=0)
    starts = range(0, before.shape[1] - length + 1, length // 2 + 1)
    score, start = max((float(interest[start : start + length].sum()), start) for start in starts)
    cut = (each[:, start : start + length].copy() for each in (before, after))
    return Comparison(block.start + block.own.start + start, rate, next(cut), next(cut), score)


def _summarise_channel(readings: Sequence[_Reading], hiss_bands: Series | None, rate: int) -> ChannelFinding:
    hums = []
    for mains in sorted({round(hum.hertz, -1) for reading in readings for hum in reading.hums}):
        blocks = [[hum for hum in reading.hums if round(hum.hertz, -1) == mains] for reading in readings]
        parts = [(own[0].hertz, sum(hum.power for hum in own)) if own else None for own in blocks]
        hums.append(_average_tone(parts, readings, max(hum.harmonics for own in blocks for hum in own)))
    whistles = [(each.whistle.hertz, each.whistle.power) if each.whistle else None for each in readings]
    return ChannelFinding(
        to_decibels(float(np.mean([reading.power for reading in readings]))),
        tuple(hums),
        _average_tone(whistles, readings, 1) if any(whistles) else None,
        None if hiss_bands is None else to_decibels(hiss.sum_bands(hiss_bands, rate)),
        sum(reading.clicks for reading in readings),
    )


def _average_tone(parts: Sequence[tuple[float, float] | None], readings: Sequence[_Reading], harmonics: int) -> Tone:
    """Return the mean of a tone's frequency and power in the blocks that have it."""
    hertz, power = np.mean([part for part in parts if part], axis=0).tolist()
    seconds = sum(reading.seconds for part, reading in zip(parts, readings, strict=True) if part)
    return Tone(round(hertz, 2), to_decibels(power), round(seconds, 1), harmonics)

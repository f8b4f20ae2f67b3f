"""Listens to a few seconds of a file, to say whether `--enhance sound` would help."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vidrestore.findings import Line, join_words
from vidrestore.plan import Plan
from vidrestore.sound.enhancing import survey_excerpt
from vidrestore.sound.findings import list_audible_faults
from vidrestore.video.reading.sound import read_sound
from vidrestore.video.source import Source

_EXCERPT_SECONDS = 6.0
_MIN_SECONDS = 2.0
_SECONDS_PER_EXCERPT = 60  # of the file
_MAX_EXCERPTS = 3
_MAX_CHANNELS = 2  # of each stream: the loudest
_MAX_STREAMS = 2
_MAX_UNINDEXED_SECONDS = 120  # into a file that must be read from its start


def find_sound_faults(source: Source, plan: Plan) -> list[str]:
    """Return the names of the faults that can be heard in samples from the source's recordings."""
    streams = [stream for stream in source.streams if stream.channels and stream.sample_rate][:_MAX_STREAMS]
    findings = []
    for start, seconds in _place_excerpts(source, plan) if source.path else ():
        for stream in streams:
            samples = read_sound(source, stream, start, seconds)
            if samples.shape[1] >= _MIN_SECONDS * stream.sample_rate:
                loudest = np.argsort(samples.var(axis=1))[-_MAX_CHANNELS:]
                findings.append(survey_excerpt(samples[loudest], stream.sample_rate))
    return list_audible_faults(findings)


def describe_sound_faults(faults: Sequence[str]) -> list[Line]:
    """Return the line that suggests the enhancement, if there are any faults."""
    return [Line("Sound", f"it has {join_words(faults)}; --enhance sound would help")] if faults else []


def collect_sound_advice(faults: Sequence[str]) -> dict[str, Any]:
    """Return the same as JSON's types."""
    return {"would_help": bool(faults), "faults": list(faults)}


def _place_excerpts(source: Source, plan: Plan) -> list[tuple[float, float]]:
    """Return the start and the length, in seconds, of excerpts that are spread over the recordings."""
    rate = float(source.format.rate)
    recordings = [span.frames for span in plan.spans if not span.blank] if plan.spans else [range(source.frames or 0)]
    spans = [(frames.start / rate, frames.stop / rate) for frames in recordings if len(frames) >= _MIN_SECONDS * rate]
    if not source.track.indexed:
        reached = [(start, min(stop, _MAX_UNINDEXED_SECONDS)) for start, stop in spans]
        spans = [(start, stop) for start, stop in reached if stop - start >= _MIN_SECONDS] or spans[:1]
    if not spans:
        return []
    ends = np.cumsum([stop - start for start, stop in spans])
    count = min(1 + int(ends[-1] / _SECONDS_PER_EXCERPT), _MAX_EXCERPTS)
    excerpts = []
    for middle in (np.arange(count) + 0.5) / count * ends[-1]:
        place = int(np.searchsorted(ends, middle))
        start, stop = spans[place]
        seconds = min(_EXCERPT_SECONDS, stop - start)
        excerpts.append((float(np.clip(stop - (ends[place] - middle) - seconds / 2, start, stop - seconds)), seconds))
    return excerpts

"""`--enhance sound` as a step at the join: decodes each track, treats each recording in it, and says what was done."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from vidrestore.config.schema import Config
from vidrestore.errors import UsageError
from vidrestore.findings import Line
from vidrestore.jobs.progress import Reporter
from vidrestore.jobs.sound_advice import collect_sound_advice
from vidrestore.parallel.launch import count_threads
from vidrestore.parallel.threads import Workers
from vidrestore.plan import Plan
from vidrestore.sound.enhancing import Comparison, enhance_recording
from vidrestore.sound.findings import SoundFinding, describe_treatment, list_audible_faults
from vidrestore.sound.loudness import TARGET_LUFS
from vidrestore.sound.storage import StoredSound
from vidrestore.video.source import Source
from vidrestore.video.writing.decoded_sound import DecodedSound
from vidrestore.video.writing.ffmpeg import FfmpegRefusedError
from vidrestore.video.writing.sound_decoding import decode_sound
from vidrestore.video.writing.target import Target

_MAX_THREADS = 4  # each holds a block and its spectra


@dataclass(frozen=True)
class TreatedRecording:
    """One recording in one track, both counted from 1. Its times are the input's, as `--start` takes them."""

    track: int
    recording: int
    start: float
    end: float
    finding: SoundFinding


@dataclass(frozen=True)
class SoundTreatment:
    """All that was done to an output's sound. For a report it has the `comparison` that begins at `comparison_time`."""

    target_loudness: float | None
    recordings: tuple[TreatedRecording, ...]
    comparison: Comparison | None = None
    comparison_time: float = 0.0

    def describe(self) -> Line:
        return Line("Enhance sound", describe_treatment([each.finding for each in self.recordings]))

    def list_entries(self) -> list[dict[str, Any]]:
        """Return each recording as JSON's types."""
        entries = [asdict(each) for each in self.recordings]
        for entry, each in zip(entries, self.recordings, strict=True):
            entry |= entry.pop("finding") | {"changed": each.finding.is_changed}
        return entries


def collect_sound(config: Config, treatment: SoundTreatment | None, sampled_faults: Sequence[str]) -> dict[str, Any]:
    """Return the sidecar's entry. Without a treatment, its advice comes from the faults that were sampled."""
    faults = list_audible_faults([each.finding for each in treatment.recordings]) if treatment else sampled_faults
    return collect_sound_advice(faults) | {
        "amount": config.enhance.sound,
        "target_loudness": treatment and treatment.target_loudness,
        "recordings": treatment.list_entries() if treatment else [],
    }


def check_sound_request(source: Source, target: Target, config: Config) -> list[str]:
    """Return a warning if `--enhance sound` has nothing to work on, and refuse options that forbid it."""
    if not config.enhance.sound:
        return []
    if target.options.audio.get("-c:a") == "copy":
        raise UsageError("--enhance sound encodes the sound again, so output.options cannot have -c:a copy")
    if source.track.pipe:
        return ["--enhance sound does nothing, since only the picture is read from a pipe"]
    if not any(stream.channels for stream in source.streams):
        return ["--enhance sound does nothing, since it has no sound"]
    return [] if target.has_sound else ["--enhance sound does nothing, since the output holds no sound"]


@dataclass(frozen=True)
class SoundStep:
    """What the step needs beside the output: the plan, a reporter, and whether a report will want a comparison."""

    plan: Plan
    reporter: Reporter
    keeps_comparison: bool

    def enhance_tracks(
        self, source: Source, target: Target, frames: int, cut_end: bool, folder: Path, warn: Callable[[str], None]
    ) -> tuple[list[DecodedSound], SoundTreatment | None]:
        """Return the sound tracks of an output of `frames` frames, treated in files in `folder`, and what was done."""
        config = self.plan.problem.config
        try:
            tracks = decode_sound(target, source, frames, cut_end, folder) if config.enhance.sound else []
        except FfmpegRefusedError as error:  # it can perhaps still be copied
            warn(f"--enhance sound does nothing, since {str(error).removeprefix(f'{source.name}: ')}")
            tracks = []
        wanted = [track for track in tracks if not track.is_spare]
        if not wanted:
            return [], None
        treated, best = [], None
        with self._show_progress(frames, target, len(wanted)) as advance:
            for track in wanted:
                for recording, comparison, time in self._treat_track(source, track, target, advance):
                    treated.append(recording)
                    if self.keeps_comparison and (best is None or comparison.interest > best[0].interest):
                        best = comparison, time
        loudness = TARGET_LUFS if target.settings.profile == "share" else None
        treatment = SoundTreatment(loudness, tuple(treated), *(best or ()))
        self.reporter.say(str(treatment.describe()))
        for entry in (entry for entry in treatment.list_entries() if entry["changed"]):
            times = {name: entry.pop(name) for name in ("start", "end")}
            self.reporter.record("finding", kind="sound", severity=None, figures=entry, **times)
        return [_note_changes(track, treated) for track in tracks], treatment

    def _treat_track(
        self, source: Source, track: DecodedSound, target: Target, advance: Callable[[float], None]
    ) -> Iterator[tuple[TreatedRecording, Comparison, float]]:
        """Treat each recording in a track, and yield it with its comparison and the time of that."""
        config, origin = self.plan.problem.config, source.time_of(0) + float(track.start)
        amount, evens_loudness = config.enhance.sound, target.settings.profile == "share"
        with Workers(min(count_threads(config), _MAX_THREADS)) as workers, track.path.open("r+b") as file:
            sound = StoredSound(file, track.rate, track.channels)
            for number, span in _list_recordings(source, self.plan, track, len(sound)):
                finding, comparison = enhance_recording(sound, span, amount, evens_loudness, workers, advance)
                samples = span.start, span.stop, comparison.start
                start, end, time = (round(origin + sample / track.rate, 3) for sample in samples)
                yield TreatedRecording(track.track + 1, number, start, end, finding), comparison, time

    @contextmanager
    def _show_progress(self, frames: int, target: Target, tracks: int) -> Iterator[Callable[[float], None]]:
        """Yield a function that counts seconds of one track as the output's frames."""
        self.reporter.begin("Sound", frames, 0)
        try:
            yield lambda seconds: self.reporter.advance(int(seconds * target.format.rate / tracks))
        finally:
            self.reporter.end()


def _list_recordings(source: Source, plan: Plan, track: DecodedSound, length: int) -> list[tuple[int, range]]:
    """Return the number and the samples of each recording in a track. A tape that was not indexed is one recording."""
    if not plan.spans:
        return [(1, range(length))]
    times = (Fraction(span.frames.start) / source.format.rate - track.start for span in plan.spans[1:])
    edges = [0, *(min(max(round(time * track.rate), 0), length) for time in times), length]
    spans = [range(edges[place], edges[place + 1]) for place, span in enumerate(plan.spans) if not span.blank]
    return [(number, span) for number, span in enumerate(spans, 1) if span]


def _note_changes(track: DecodedSound, treated: Sequence[TreatedRecording]) -> DecodedSound:
    findings = [each.finding for each in treated if each.track == track.track + 1]
    return replace(
        track,
        is_changed=any(finding.is_changed for finding in findings),
        needs_limiting=any(finding.gain for finding in findings),
    )

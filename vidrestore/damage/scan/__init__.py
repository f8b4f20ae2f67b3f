"""Interlacing and pulldown: which rows of which stored frames were shot at the same time.

An interlaced frame holds two fields, the even and the odd rows, shot one after the other, so moving edges comb.
Pulldown spreads each film frame over two or three fields. A file's flag for this is often wrong, so it is measured.
Two consecutive frames can be woven in four ways, and each cadence predicts which of those comb.

`fields` shrinks the fields, `cadence` fits the cadences, and `cuts`, `repeats` and `overlays` find what breaks them.
`detection` joins these into a verdict on each frame, from which `pictures` makes what the later stages restore.
`survey` judges a whole file from samples. `blends`, `resized` and `screen_recording` know a standards conversion,
resized combing, and a tape whose frames are stored twice. `film` finds the frames of film at
any other cadence. `finding` and `wording` report it all.

>>> import numpy as np
>>> import vidrestore
>>> woven = np.full((2, 48, 64), 60, np.uint8)
>>> woven[:, 1::2] = 180
>>> fields = vidrestore.deinterlace(woven, "tff", sigma=0, preset="fast")
>>> len(fields)
4
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace

from vidrestore.cadences import FilmCadence
from vidrestore.config.schema import Config
from vidrestore.damage.edges.finding import crop_to_picture
from vidrestore.damage.kind import Damage, Kind, Samples
from vidrestore.damage.noise.heads import are_heads_unlike
from vidrestore.damage.scan import wording
from vidrestore.damage.scan.fields import FieldCopies, copy_fields
from vidrestore.damage.scan.film import fitting
from vidrestore.damage.scan.film.timing import choose_clock, list_film_frames, make_steady_clock, time_frames
from vidrestore.damage.scan.finding import ScanFinding
from vidrestore.damage.scan.pictures import (
    assemble_frames,
    count_margin,
    count_run_frames,
    count_shown_margin,
    crop_guard_rows,
    split_into_pictures,
)
from vidrestore.damage.scan.resized import Grid, Unscaled, find_grid
from vidrestore.damage.scan.screen_recording import find_tape_rate, measure_changes, pick_frames
from vidrestore.damage.scan.survey import (
    CLEAR_CADENCE_REACH,
    TV_HEIGHTS,
    Survey,
    Verdict,
    find_plain_order,
    follow_clear_cadences,
    survey_scan,
)
from vidrestore.damage.scan.wording import SCAN_NAMES
from vidrestore.findings import Line
from vidrestore.frames import FieldOrder, Layout, Picture, Planes, Run
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem, Rate

__all__ = [
    "CLEAR_CADENCE_REACH",
    "SCAN_NAMES",
    "Grid",
    "ScanFinding",
    "ScanLines",
    "Unscaled",
    "assemble_frames",
    "choose_clock",
    "count_run_frames",
    "count_shown_margin",
    "crop_guard_rows",
    "find_tape_rate",
    "follow_clear_cadences",
    "list_film_frames",
    "measure_changes",
    "pick_frames",
    "time_frames",
]

_FILM_SAMPLING = (6, 29)  # runs, and frames in each: enough to hold the one repeat of 24 frames in 25


class ScanLines(Kind[ScanFinding]):
    """The stage that turns stored frames into fields, progressive frames and film frames, with their cuts marked."""

    name = "scan"
    finding_type = ScanFinding
    plain_words = ("Stripes on moving things", "each picture was made whole, as today's screens need")

    def detect(self, samples: Samples, problem: Problem) -> ScanFinding:
        runs = [run.frames for run in samples.read_runs()]
        if not (samples.thorough or (problem.config.rate == "film" and problem.config.cadence)):
            return ScanFinding(flagged=samples.flagged, fallback=_glance_at_order(runs, samples, problem))
        survey = _survey_runs(runs, samples, problem)
        if not survey.is_plain(samples.flagged) and (longer := samples.read_long_runs()) is not samples.read_runs():
            runs = [run.frames for run in longer]
            survey = _survey_runs(runs, samples, problem)
        grid = find_grid(runs, problem.layout) if problem.config.input.pictures == "auto" else None
        cadence = None if grid else _find_film_cadence(samples, problem, survey)
        is_blended = cadence.is_blended if cadence else survey.blended
        if is_blended and problem.config.rate != "film" and _has_bad_head(runs[0], problem.layout):
            survey, cadence = replace(survey, blended=False), None
        if cadence:
            survey = _name_film_scan(survey, cadence)
        return ScanFinding(
            survey.fallback != "progressive",
            flagged=samples.flagged,
            measured=survey.scan,
            pulldown=survey.pulldown,
            blended=survey.blended,
            resized=asdict(grid) if grid else None,
            fallback=survey.fallback,
            shares=survey.shares,
            cadence=asdict(cadence) if cadence else None,
            frame_rate=samples.rate,
        )

    def decide(self, finding: ScanFinding, problem: Problem) -> Problem:
        rate = _choose_rate(problem.config, finding)
        cadence = FilmCadence(**finding.cadence) if finding.cadence else None
        return replace(
            problem,
            scan=problem.config.field_order,
            flagged=finding.fallback or finding.flagged,
            pulldown=finding.pulldown,
            cadence=cadence,
            clock=make_steady_clock(cadence, finding.frame_rate) if cadence and rate == "film" else None,
            rate=rate,
            config=replace(problem.config, rate=rate),
        )

    def is_undone(self, finding: ScanFinding, problem: Problem) -> bool:
        return bool(finding.found) and problem.rate != "woven"

    def describe(self, finding: ScanFinding, problem: Problem) -> list[Line]:
        return [Line("Scan", wording.describe_scan(finding, problem))]

    def list_warnings(self, finding: ScanFinding, problem: Problem) -> list[str]:
        return wording.list_doubts(finding, problem)

    def count_margin(self, problem: Problem) -> int:
        return count_margin(problem)

    def repair(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        return split_into_pictures(pictures, problem)

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        return _interlace_pictures(pictures) if damage.interlace else pictures


def _survey_runs(runs: Sequence[Sequence[Planes]], samples: Samples, problem: Problem) -> Survey:
    inner = ([crop_to_picture(frame, problem) for frame in run] for run in runs)
    return survey_scan(inner, problem.layout, samples.flagged, samples.shape[0] in TV_HEIGHTS, samples.workers)


def _find_film_cadence(samples: Samples, problem: Problem, survey: Survey) -> FilmCadence | None:
    """Return the cadence of repeated or blended film. The long runs are read only if something hints at it."""

    def copy_runs(runs: Sequence[Run]) -> list[list[FieldCopies]]:
        lumas = ((crop_to_picture(frame, problem)[0] for frame in run.frames) for run in runs)
        return [[copy_fields(luma, problem.layout) for luma in run] for run in lumas]

    config = problem.config
    if not config.cadence:
        return None
    order = survey.fallback if config.field_order == "auto" else config.field_order
    vouched = config.rate == "film"
    # Parts of a film's cadence pass for pulldown. The survey seeks blends in fields alone.
    is_expected = vouched or survey.blended or survey.scan in ("telecine", "mixed")
    fades = order == "progressive"
    if not (is_expected or fitting.has_uneven_changes(copy_runs(samples.read_runs()), order, fades=fades)):
        return None
    runs = copy_runs(samples.read_long_runs())
    if order != "progressive" and config.field_order == "auto" and fitting.has_whole_frames(runs, order):
        order = "progressive"
    cadence = fitting.fit_cadence(
        runs, samples.rate, order, fitting.KNOWN_BLENDS if survey.blended else fitting.UNASKED
    )
    if cadence and cadence.is_blended and not vouched and fitting.has_flashes(runs):
        return None
    # Weak evidence must not change what `rate: film` does to 3:2 and 2:2.
    if cadence or not vouched or survey.scan == "telecine":
        return cadence
    longer = copy_runs(samples.read_long_runs(*_FILM_SAMPLING))
    return fitting.fit_cadence(longer, samples.rate, order, fitting.VOUCHED)


def _has_bad_head(frames: Sequence[Planes], layout: Layout) -> bool:
    """Say whether the two fields are unlike in every frame. Beside a noisy field, a clean one passes for a blend."""
    fields = ([Picture(frame, range(parity, parity + 1), parity) for parity in (0, 1)] for frame in frames)
    return all(are_heads_unlike(top, bottom, layout) for top, bottom in fields)


def _name_film_scan(survey: Survey, cadence: FilmCadence) -> Survey:
    """Return a survey without the pulldowns and the video that it saw in parts of a film's cadence."""
    scan: Verdict = cadence.order if cadence.is_blended or cadence.order == "progressive" else "telecine"
    blended = cadence.is_blended and cadence.order != "progressive"
    return replace(survey, scan=scan, pulldown=None, fallback=cadence.order, blended=blended)


def _glance_at_order(runs: Sequence[Sequence[Planes]], samples: Samples, problem: Problem) -> FieldOrder | None:
    """Return the field order, if a few frames show it. A woven output is flagged with it, and so gets more samples."""
    order = find_plain_order(runs, problem.layout)
    if order or problem.config.rate != "woven" or problem.config.field_order != "auto":
        return order
    order = _survey_runs(
        [[picture.planes for picture in run] for run in samples.mend_runs()], samples, problem
    ).fallback
    return None if order == "progressive" else order


def _choose_rate(config: Config, finding: ScanFinding) -> Rate:
    """Return the rate that was asked for, or else one frame for each moment that the pictures show."""
    if config.rate != "auto":
        return config.rate
    if finding.measured is None:
        return "field"
    if config.field_order == "progressive":
        return "frame"
    if finding.measured == "telecine" and not finding.cadence:
        return "film" if finding.pulldown == "3:2" else "frame"
    return "frame" if config.field_order == "auto" and finding.fallback == "progressive" else "field"


def _interlace_pictures(fields: Iterator[Picture]) -> Iterator[Picture]:
    """Weave each two pictures into one. A last one that has no partner gives both fields."""
    for earlier in fields:
        later = next(fields, earlier)
        for plane, other in zip(earlier.planes, later.planes, strict=True):
            plane[later.parity :: 2] = other[later.parity :: 2]
        yield replace(earlier, fields=range(earlier.fields.start, earlier.fields.start + 2))

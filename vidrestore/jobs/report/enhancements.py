"""What the report shows of the picture's enhancements: each scene's correction, and the shake before and after."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from vidrestore.findings import join_words
from vidrestore.finishing.colour import name_faults
from vidrestore.jobs import excerpts
from vidrestore.jobs.restore.wording import describe_times
from vidrestore.parallel.launch import count_threads
from vidrestore.plan import Plan
from vidrestore.problem import Correction
from vidrestore.video.source import Source

_GREYS = np.array([0.05, 0.5, 0.95])[:, None]
_EXPOSURES = 2


class SceneRow(NamedTuple):
    """Consecutive shots with one correction. `swatches` are the source's colours that became black, grey and white."""

    times: str
    shots: int
    faults: str
    swatches: list[str]


def list_scenes(source: Source, plan: Plan) -> list[SceneRow]:
    """Return a row for each scene whose colour was corrected."""
    rows = []
    for correction, members in groupby(plan.problem.shots, lambda shot: shot.correction):
        shots = list(members)
        if correction != Correction():
            times = describe_times(source, range(shots[0].first, shots[-1].first + shots[-1].frames))
            faults = join_words(name_faults(correction)) or "slight"
            rows.append(SceneRow(times, len(shots), faults, _list_swatches(correction)))
    return rows


def render_long_exposures(source: Source, plan: Plan) -> list[tuple[int, excerpts.Still]]:
    """Return the first frame and the mean picture of a few moments, if the picture was steadied."""
    if not plan.problem.config.enhance.steady:
        return []
    firsts, threads = excerpts.pick_detailed_frames(source, _EXPOSURES, plan), count_threads(plan.problem.config)
    restored = excerpts.restore_excerpts(source, plan, firsts, excerpts.EXPOSED_FRAMES, threads)
    return [(each.first, excerpts.render_still(excerpts.lay_frames_over(each), source)) for each in restored]


def _list_swatches(correction: Correction) -> list[str]:
    black, white, gamma = (np.array(values) for values in correction[:3])
    colours = np.rint(255 * (black + (white - black) * _GREYS ** (1 / gamma)).clip(0, 1)).astype(int)
    return ["#{:02x}{:02x}{:02x}".format(*colour) for colour in colours]

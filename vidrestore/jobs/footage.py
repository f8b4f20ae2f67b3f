"""A file as the planner sees it."""

from collections.abc import Sequence
from dataclasses import replace

from vidrestore.config.schema import Config
from vidrestore.frames import Run
from vidrestore.parallel.launch import thread_count
from vidrestore.plan import Footage, Plan, make_plan
from vidrestore.video.read import sample
from vidrestore.video.source import Source


def plan_file(command: str, source: Source, config: Config, alike: Sequence[Source] = ()) -> Plan:
    """The plan for one file. Files `alike` have the same damage, and help to measure it."""

    def runs_of(runs: int, length: int) -> list[Run]:
        sources = [source, *alike][:: -(-(1 + len(alike)) // runs)]
        return [run for each in sources for run in sample(each, runs // len(sources), length)]

    video = source.format
    footage = Footage(
        source.name, video.layout, video.plane_shapes, float(video.rate), source.frames, video.field_order, runs_of
    )
    return make_plan(command, replace(footage, black=0 if video.full_range else 16), config, thread_count(config))

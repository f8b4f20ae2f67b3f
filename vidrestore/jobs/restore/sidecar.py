"""`OUTPUT.json`: the record of what was done to a master."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from vidrestore.config.printing import to_mapping
from vidrestore.config.schema import Config, drop_side_outputs
from vidrestore.damage.kind import RUNS
from vidrestore.findings import Finding
from vidrestore.finishing.enhancing import describe_shot
from vidrestore.jobs.restore.levels import sum_levels
from vidrestore.jobs.restore.results import Result, Stretch
from vidrestore.jobs.restore.timeline import summarise_stretches
from vidrestore.jobs.restore.work import Chunk
from vidrestore.operators.blur import measure_bandwidth
from vidrestore.plan import Plan
from vidrestore.problem import Problem
from vidrestore.video.files.paths import write_atomically
from vidrestore.video.files.storage import is_storage_lost
from vidrestore.video.source import Source
from vidrestore.video.writing import ffmpeg

SIDECAR_VERSION = 1


def locate_sidecar(output: str | Path) -> Path:
    return Path(f"{output}.json")


@cache
def list_versions(chosen_ffmpeg: str | None) -> dict[str, str]:
    """Return our version, that of the ffmpeg that encodes, and that of the FFmpeg libraries that decode."""
    import av

    return {
        "vidrestore": metadata.version("vidrestore"),
        "ffmpeg": ffmpeg.read_version(chosen_ffmpeg),
        "libav": av.ffmpeg_version_info,
    }


def describe_file(name: str | Path, files: Sequence[Path], sha256: str | None) -> dict[str, Any]:
    """Return the entry of a file, of a sequence of images, or of a pipe, which has no files and no checksum."""
    size = sum(path.stat().st_size for path in files) if files else None
    return {"path": str(Path(name).absolute()) if files else str(name), "bytes": size, "sha256": sha256}


def write_sidecar(name: str | Path, command: str, config: Config, **entries: Any) -> None:
    """Write the sidecar of the output `name`. `entries` always hold `input`, `output`, `estimates` and `warnings`."""
    head = {"sidecar_version": SIDECAR_VERSION, "versions": list_versions(config.output.ffmpeg), "command": command}
    head["date"] = datetime.now().astimezone().isoformat(timespec="seconds")
    settings = {"config": to_mapping(drop_side_outputs(config))}
    write_atomically(locate_sidecar(name), json.dumps(head | settings | entries, indent=1) + "\n")


def read_sidecar(output: str | Path) -> dict[str, Any] | None:
    """Return an output's sidecar, if it has one that is ours and in its right shape."""
    try:
        record = json.loads(locate_sidecar(output).read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        if isinstance(error, OSError) and is_storage_lost(error):
            raise
        return None
    if not (isinstance(record, dict) and "sidecar_version" in record):
        return None
    shapes = {"input": dict, "output": dict, "warnings": list}
    whole = all(isinstance(record.get(key, shape()), shape) for key, shape in shapes.items())
    return record if whole and all(isinstance(line, str) for line in record.get("warnings", ())) else None


def collect_estimates(plan: Plan, stretches: Sequence[Stretch] = ()) -> dict[str, Any]:
    """Return the figures of the whole run or, where no frame was restored, of the samples, under the same keys."""
    if plan.problem.finished:  # an export measures only the edges
        return {"damage": plan.damage}
    scan, blur = plan.damage["scan"], plan.damage["blur"]
    sampled = {"noise": plan.damage["noise"].get("planes"), "scan": scan["measured"], "repairs": {}}
    return {
        "flagged": scan["flagged"],
        **(summarise_stretches(stretches) if stretches else sampled),
        "kernel": None if blur["found"] is None else {key: blur[key] for key in ("description", "confidence", "taps")},
        "damage": plan.damage | {"blur": blur | _list_decks(plan)},
    }


def collect_enhancements(source: Source, problem: Problem) -> dict[str, Any]:
    """Return what the samples showed of the need for each enhancement, its amount, and each shot's correction."""
    amounts = problem.config.enhance
    shots = [
        {"start": round(source.time_of(shot.first), 3), "end": round(source.time_of(shot.first + shot.frames), 3)}
        | describe_shot(shot)
        for shot in problem.shots
    ]
    return {
        "colour": {"amount": amounts.colour, **problem.advice.get("colour", {}), "shots": shots},
        "steady": {"amount": amounts.steady, **problem.advice.get("steady", {})},
    }


def collect_levels(chunks: Sequence[Chunk]) -> dict[str, Any]:
    """Return luma's levels over all the input's frames that were restored, and over all the output's."""
    input = sum_levels(chunk.input_levels for chunk in chunks)
    output = sum_levels(chunk.output_levels for chunk in chunks)
    return {"input": input and input.to_json(), "output": output and output.to_json()}


def collect_timeline(result: Result) -> dict[str, Any]:
    """Return what was met along the input. Frames count from the first restored; times are as `--start` takes them."""
    assert result.source
    time_of = result.source.time_of
    return {
        "recordings": describe_spans(result.source, result.plan) if result.plan else [],
        "stretches": [{"time": round(time_of(item.first), 3)} | asdict(item) for item in result.stretches],
        "events": [{"time": round(time_of(item.frame), 3)} | asdict(item) for item in result.events],
    }


def describe_spans(source: Source, plan: Plan) -> list[dict[str, Any]]:
    """Return each recording and blank of an indexed tape, and a recording's segments with their damage."""

    def describe_frames(frames: range) -> dict[str, Any]:
        start, end = (round(source.time_of(frame), 3) for frame in (frames.start, frames.stop))
        return {"start": start, "end": end, "first": frames.start, "frames": len(frames)}

    entries = []
    for span in plan.spans:
        entry: dict[str, Any] = describe_frames(span.frames) | {
            "blank": span.blank,
            "date": span.date and span.date.isoformat(),
            "segments": [],
        }
        for frames, problem in () if span.blank else plan.list_parts(span.frames):
            damage = {name: finding.to_json() for name, finding in problem.findings.items()}
            entry["segments"].append(describe_frames(frames) | {"blank": problem.blank, "damage": damage})
        entries.append(entry)
    return entries


def _list_decks(plan: Plan) -> dict[str, Any]:
    """Return the `recordings` of a blur that changes along the tape, the commonest first; else nothing."""
    samples: Counter[str] = Counter()
    entries = {}
    for segment in plan.segments:
        facts = segment.problem.findings.get("blur", Finding()).to_json()
        if facts["found"] is not None:
            taps = facts["taps"] if segment.problem.kernel is not None else None
            words = facts["description"] if taps else "no blur"
            entries[words] = {
                "description": words,
                "bandwidth": None if taps is None else measure_bandwidth(np.array(taps)),
                "taps": taps,
                "confidence": facts["confidence"],
            }
            samples[words] += RUNS
    decks = [entries[words] | {"samples": count} for words, count in samples.most_common()]
    return {"recordings": decks} if len(decks) > 1 else {}

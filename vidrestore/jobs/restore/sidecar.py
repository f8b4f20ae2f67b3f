"""`OUTPUT.json`: the record of what was done to a master."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from vidrestore.config.printing import to_mapping
from vidrestore.config.schema import Config
from vidrestore.jobs.restore.findings import overall
from vidrestore.jobs.restore.record import Result, Stretch
from vidrestore.plan import Plan
from vidrestore.video.files.paths import write_atomically
from vidrestore.video.files.storage import is_storage_lost
from vidrestore.video.writing import ffmpeg

SIDECAR_VERSION = 1


def sidecar_path(output: str | Path) -> Path:
    return Path(f"{output}.json")


@cache
def versions(chosen_ffmpeg: str | None) -> dict[str, str]:
    """Ours; that of the ffmpeg that encodes; and that of the FFmpeg libraries that decode."""
    import av

    return {
        "vidrestore": metadata.version("vidrestore"),
        "ffmpeg": ffmpeg.read_version(chosen_ffmpeg),
        "libav": av.ffmpeg_version_info,
    }


def file_entry(name: str | Path, files: Sequence[Path], sha256: str | None) -> dict[str, Any]:
    """A file, a sequence of images, or a pipe, which has no files and no checksum."""
    size = sum(path.stat().st_size for path in files) if files else None
    return {"path": str(Path(name).absolute()) if files else str(name), "bytes": size, "sha256": sha256}


def write_sidecar(name: str | Path, command: str, config: Config, **entries: Any) -> None:
    """The sidecar of the output `name`. The `entries` always hold `input`, `output`, `estimates` and `warnings`."""
    head = {"sidecar_version": SIDECAR_VERSION, "versions": versions(config.output.ffmpeg), "command": command}
    write_atomically(sidecar_path(name), json.dumps(head | {"config": to_mapping(config)} | entries, indent=1) + "\n")


def read_sidecar(output: str | Path) -> dict[str, Any] | None:
    """An output's sidecar, if it has one that is ours and in its right shape."""
    try:
        record = json.loads(sidecar_path(output).read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        if isinstance(error, OSError) and is_storage_lost(error):
            raise
        return None
    if not (isinstance(record, dict) and "sidecar_version" in record):
        return None
    shapes = {"input": dict, "output": dict, "warnings": list}
    whole = all(isinstance(record.get(key, shape()), shape) for key, shape in shapes.items())
    return record if whole and all(isinstance(line, str) for line in record.get("warnings", ())) else None


def estimates(plan: Plan, stretches: Sequence[Stretch] = ()) -> dict[str, Any]:
    """The figures of the whole run or, where no frame was restored, of the samples. The keys are always the same."""
    scan, blur = plan.damage["scan"], plan.damage["blur"]
    sampled = {"noise": plan.damage["noise"].get("planes"), "scan": scan["measured"], "repairs": {}}
    return {
        "flagged": scan["flagged"],
        **(overall(stretches) if stretches else sampled),
        "kernel": None if blur["found"] is None else {key: blur[key] for key in ("description", "confidence", "taps")},
        "damage": plan.damage,
    }


def timeline(result: Result) -> dict[str, Any]:
    """What was met along the input. Frames count from the first one restored, and times are as `--start` takes them."""
    assert result.source
    time_of = result.source.time_of
    return {
        "stretches": [{"time": round(time_of(item.first), 3)} | asdict(item) for item in result.stretches],
        "events": [{"time": round(time_of(item.frame), 3)} | asdict(item) for item in result.events],
    }

"""Says how an output of an earlier run differs from what is asked for now, so that skipping it misleads nobody."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from vidrestore.config.commands import apply_command_defaults
from vidrestore.config.kernels import as_taps, read_kernel
from vidrestore.config.printing import to_mapping
from vidrestore.config.schema import drop_side_outputs, is_auto
from vidrestore.errors import UsageError
from vidrestore.jobs.restore.results import Request, Result
from vidrestore.video.timecode import format_time

FINISHED = "finished earlier"

_SPAN_KEYS = ("start", "duration", "end")
_KERNEL_KEYS = ("kernel", "chroma_kernel")
_IGNORED_KEYS = ("threads", "input.join", "input.longest_gap", "output.ffmpeg", "output.chunk_frames")
_MEASURED_KEYS = ("kernel", "deck", "chroma_kernel", "rate", "guard_rows", "field_order")  # a plan may fill them in
_DIGEST_DIGITS = 16
_LISTED_KEYS = 4


def describe_request(request: Request) -> dict[str, Any]:
    """Return the settings that shape an output, by dotted key and before any is measured, for its sidecar."""
    config = apply_command_defaults(request.command, drop_side_outputs(request.config))
    settings = _flatten_settings(to_mapping(config))
    for key in _KERNEL_KEYS:
        if (spec := getattr(config, key)) is not None and not is_auto(spec):
            with suppress(UsageError):  # its file has gone since the job began
                taps = read_kernel(spec, scale=config.scale)
                settings[key] = "none" if taps is None else _hash_value(as_taps(taps))
    return settings


def describe_skipped(request: Request, input: str, output: str, record: Mapping[str, Any]) -> Result:
    """Return the result of leaving an output with this sidecar as it is. One that was short stays short."""
    warnings = tuple(record.get("warnings", ()))
    is_short = record.get("status") == "short"
    difference = _describe_difference(request, record)
    remarks = [f"its input ended early ({warnings[-1]})" if warnings else "its input ended early"] if is_short else []
    remarks += [f"{difference}; --overwrite makes it again"] if difference else []
    message = f"{FINISHED}, but {', and '.join(remarks)}" if remarks else FINISHED
    return Result(input, output, "short" if is_short else "skipped", message, warnings=warnings)


def _describe_difference(request: Request, record: Mapping[str, Any]) -> str:
    if record.get("command", request.command) != request.command:
        return f"it was made by {record['command']}"
    wanted, config, asked = describe_request(request), record.get("config"), record.get("asked")
    used = _flatten_settings(config) if isinstance(config, dict) else {}
    if not isinstance(asked, dict):  # an earlier release recorded only what the plan made of the request
        asked = used | {key: wanted[key] for key in _MEASURED_KEYS if wanted[key] in (None, "auto", "none")}
    differing = [key for key, value in wanted.items() if key in asked and value not in (asked[key], used.get(key, ()))]
    start, duration, end = (asked.get(key) for key in _SPAN_KEYS)
    others = [key for key in differing if key not in _SPAN_KEYS]
    remarks = []
    if others != differing and isinstance(start, int | float):
        stop = start + duration if isinstance(duration, int | float) else end
        until = format_time(stop) if isinstance(stop, int | float) else "the end"
        remarks += [
            f"it is only a trial, from {format_time(start)} to {until}"
            if start or stop
            else "it holds all of the input"
        ]
    if others:
        named = [_describe_setting(key, asked[key]) for key in others[:_LISTED_KEYS]]
        more = f" and {len(others) - _LISTED_KEYS} more" if len(others) > _LISTED_KEYS else ""
        remarks += [f"it was made with other settings ({', '.join(named)}{more})"]
    return ", and ".join(remarks)


def _describe_setting(key: str, value: object) -> str:
    if key in (*_KERNEL_KEYS, "deck", "stretches") and value not in (None, "auto", "none"):
        return key
    return f"{key} {'unset' if value in (None, '') else value}"


def _flatten_settings(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return a config's values by dotted key, with a digest in place of each table."""
    settings: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            settings |= {f"{key}.{name}": item for name, item in value.items()}
        else:
            is_table = isinstance(value, list) and any(isinstance(item, list | dict) for item in value)
            settings[key] = _hash_value(value) if is_table else value
    return {key: value for key, value in settings.items() if key not in _IGNORED_KEYS}


def _hash_value(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:_DIGEST_DIGITS]

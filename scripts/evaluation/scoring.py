"""One case through the real command, and its figures."""

import json
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from evaluation.cases import Case, record_case
from evaluation.scenes import Material
from evaluation.tapes import Clip, read_clip, write_clip
from vidrestore.cli.app import run

KINDS = ("dropouts", "jitter", "tracking", "scratches", "dv", "flicker", "colour", "composite", "compression", "blur")
"""Those that can be switched off."""
PLACE_LIMIT = 25.0
"""Levels: a block of 8x8 that is this much further from the truth than bwdif's, in root mean square, is harmed."""
_INVISIBLE_ERROR = 1.0  # squared levels: without a floor, a still picture that bwdif weaves would score infinity
_MIN_CONVERTED_RATE = 19.5  # frames a second, at the 50 fields of these clips
_BORDER = 8  # columns, which a shift along the rows leaves unknown


def score_case(case: Case, material: Material, preset: str, keep: Path | None = None) -> dict[str, Any]:
    """Return what was found in a case, and the gains in dB over bwdif and over leaving each found kind alone."""
    recording = record_case(case, material)
    truth, size = recording.truth, recording.truth.y.shape[1:]
    with tempfile.TemporaryDirectory() as folder:
        tape = Path(folder, "tape.mkv")
        write_clip(tape, recording.frames, recording.interlaced, recording.codec)
        if recording.spoil_file:
            recording.spoil_file(tape)
        flags = ["--preset", preset, "--rate", "field" if recording.interlaced else "frame"]
        peer = read_clip(tape, size, "bwdif=1:0" if recording.interlaced else "null")
        others = [tape.with_stem(f"capture-{number}") for number in range(len(recording.other_captures))]
        for path, frames in zip(others, recording.other_captures, strict=True):
            write_clip(path, frames, recording.interlaced)
        ours, estimates = _restore_tape(tape, "without-merge" if others else "restored", flags, size)
        found, gains = set() if others else _list_found(estimates), {}
        if others:
            with suppress(RuntimeError):  # captures that are refused count as a merge that was not found
                alone, (ours, _) = ours, _restore_tape(tape, "restored", [*flags, *map(str, others), "--merge"], size)
                found, gains = {"merge"}, {"merge": round(measure_psnr(ours, truth) - measure_psnr(alone, truth), 2)}
        for kind in (kind for kind in KINDS if kind in found):
            switch = ["--kernel", "none"] if kind == "blur" else ["--no-repair", kind]
            without, _ = _restore_tape(tape, f"without-{kind}", flags + switch, size)
            gains[kind] = round(measure_psnr(ours, truth) - measure_psnr(without, truth), 2)
        if keep:
            write_clip(Path(folder, "truth.mkv"), truth, interlaced=False)
            shutil.copytree(
                folder, keep / f"{case.part}-{case.name}-{case.number}".replace(" ", "-"), dirs_exist_ok=True
            )
    return {
        **case._asdict(),
        "present": sorted(recording.kinds),
        "found": sorted(found),
        "over_bwdif": round(measure_psnr(ours, truth) - measure_psnr(peer, truth), 2),
        "worst_frame": round(float((_measure_frames(ours, truth) - _measure_frames(peer, truth)).min()), 2),
        "worst_place": round(float((_measure_blocks(ours, truth) - _measure_blocks(peer, truth)).max()), 1),
        "over_leaving": gains,
    }


def measure_psnr(clip: Clip, truth: Clip) -> float:
    """Return the PSNR in dB over all planes and pictures."""
    return float(_to_decibels(_measure_squares(clip, truth).mean()))


def _measure_frames(clip: Clip, truth: Clip) -> np.ndarray:
    return _to_decibels(_measure_squares(clip, truth))


def _measure_squares(clip: Clip, truth: Clip) -> np.ndarray:
    borders = (_BORDER, _BORDER // 2, _BORDER // 2)
    errors = [(a - b)[..., side:-side] for a, b, side in zip(clip, truth, borders, strict=True)]
    return np.square(np.concatenate(errors, axis=2)).mean(axis=(1, 2))


def _to_decibels(squares: np.ndarray) -> np.ndarray:
    return 10 * np.log10(255**2 / np.maximum(squares, _INVISIBLE_ERROR))


def _measure_blocks(clip: Clip, truth: Clip) -> np.ndarray:
    """Return luma's error in levels, in the block of 8x8 around each pixel."""
    return np.sqrt(np.abs([cv2.blur(np.square(error), (8, 8)) for error in clip.y - truth.y]))


def _restore_tape(tape: Path, name: str, flags: list[str], size: tuple[int, int]) -> tuple[Clip, dict[str, Any]]:
    output = tape.with_stem(name)
    if status := run(["restore", str(tape), "-o", str(output), "--quiet", "--threads", "1", *flags]):
        raise RuntimeError(f"vidrestore restore exited with {status}")
    return read_clip(output, size), json.loads(Path(f"{output}.json").read_text())["estimates"]


def _list_found(estimates: dict[str, Any]) -> set[str]:
    """Return the kinds that a sidecar says were found in the samples or repaired along the way."""
    damage = estimates["damage"]
    found = {kind for kind in KINDS if damage[kind]["found"] or kind in estimates["repairs"]}
    if estimates["scan"] in ("telecine", "progressive") and damage["scan"]["flagged"] != "progressive":
        found.add("film")
    repairs = estimates["repairs"]
    if repairs.get("noise", {}).get("bad_fields") or repairs.get("dropouts", {}).get("rebuilt", 0) > 1:
        found.add("bad head")
    if damage["scan"].get("blended"):
        found.add("blends")
    if cadence := damage["scan"].get("cadence"):  # its frames count as film, and a conversion is named for its blends
        is_conversion = "blends" in found and cadence["rate"] >= _MIN_CONVERTED_RATE
        found = found - {"film"} if is_conversion else found - {"film", "blends"} | {"cadence"}
    return found

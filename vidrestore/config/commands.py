"""Checks a config against the command that it is given to, and fills in that command's defaults."""

import os
from dataclasses import replace
from typing import Any

from vidrestore.config.repair import REPAIRS, Repairs
from vidrestore.config.schema import Config, is_auto
from vidrestore.config.stretches import list_stretches, name_stretch
from vidrestore.config.values import prefix_errors
from vidrestore.errors import UsageError

KEEP_INTERLACE = ("denoise", "nonblind", "export")
_RESTORING_KEYS = (
    "preset", "prior", "solver", "sigma", "chroma_sigma", "strength", "sharpness", "kernel", "deck", "chroma_kernel",
    "kernel_size", "scale", "rate", "cadence", "segments", "stretches", "repair", "model", "solve", "note", "trial",
)  # fmt: skip


def check_request(command: str, config: Config) -> None:
    """Refuse a config that the command cannot follow."""
    if command == "nonblind" and config.kernel is None:
        raise UsageError("nonblind needs --kernel: a formula such as gaussian:1.2, a file, or auto")
    if command in KEEP_INTERLACE and config.rate not in ("auto", "woven"):
        raise UsageError(f"{command} keeps interlaced input interlaced; for rate {config.rate}, use deinterlace-deconv")
    if command == "deinterlace-deconv" and config.rate == "woven":
        raise UsageError("deinterlace-deconv gives progressive frames; for rate woven, use denoise or nonblind")
    from vidrestore.config.kernels import read_kernel

    for kernel in (config.kernel, config.chroma_kernel):
        is_folder = kernel is config.kernel and isinstance(kernel, str) and os.path.isdir(kernel)  # of each tape's own
        if not (is_auto(kernel) or is_folder):
            read_kernel(kernel, scale=config.scale)
    entries = sorted(config.stretches, key=lambda entry: entry.start)
    for entry, stretch in zip(entries, list_stretches(config), strict=True):
        with prefix_errors(name_stretch(config, entry)):
            check_request(command, stretch.config)


def drop_restoring_settings(config: Config) -> tuple[Config, list[str]]:
    """Return the config for `export`, and the keys that were set and that only a restoration would use."""
    plain = Config()
    inert = plain, apply_command_defaults("export", plain)  # the second is what an export's own sidecar holds
    unused = [key for key in _RESTORING_KEYS if all(getattr(config, key) != getattr(each, key) for each in inert)]
    config = replace(config, input=replace(config.input, merge=False))  # a master is merged already
    return replace(config, **{key: getattr(plain, key) for key in _RESTORING_KEYS}), unused


def apply_command_defaults(command: str, config: Config) -> Config:
    """Return the config with its unset repairs, sharpness, rate and kernel filled in for a command.

    `restore` leaves the rate, the blur and the repairs to be measured. The other commands have fixed defaults.
    """
    measuring = command == "restore"
    modes: dict[str, Any] = {name: getattr(config.repair, name) or ("auto" if measuring else "off") for name in REPAIRS}
    if is_auto(config.chroma_kernel):
        modes["colour"] = config.repair.colour or "auto"
    config = replace(config, repair=Repairs(**modes))
    if config.sharpness is None:
        config = replace(config, sharpness=1.0 if measuring else 0.0)
    if measuring:
        return config
    config = replace(config, cadence=config.cadence and config.rate == "film")
    if config.rate == "auto":
        config = replace(config, rate="field" if command == "deinterlace-deconv" else "woven")
    return replace(config, kernel="none") if config.kernel is None else config

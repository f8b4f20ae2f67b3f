"""`blind-estimate`: the blur of some files, as a kernel file with its sidecar."""

import os
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from vidrestore.config.kernel_files import ESTIMATE_HEADING, check_writable, encode_kernel
from vidrestore.damage.wording import list_warnings
from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.jobs import checksums
from vidrestore.jobs.footage import plan_file
from vidrestore.jobs.inputs import find_inputs
from vidrestore.jobs.kernel_folder import name_kernel_file
from vidrestore.jobs.progress import Reporter
from vidrestore.jobs.restore import sidecar
from vidrestore.jobs.restore.reruns import FINISHED, describe_request, describe_skipped
from vidrestore.jobs.restore.results import Request, Result
from vidrestore.plan import Plan
from vidrestore.video.files.paths import check_output, list_files, report_os_errors, write_atomically
from vidrestore.video.files.stamp import take_stamp
from vidrestore.video.reading.probe import probe
from vidrestore.video.writing.target import is_output_name


def is_batch(inputs: Sequence[str], output: str) -> bool:
    """Say whether the output is a folder, for a kernel of each input, rather than one kernel of them all."""
    several = len(inputs) > 1 or os.path.isdir(inputs[0])
    return (
        os.path.isdir(output)
        or output.endswith(("/", os.sep))
        or (several and output != "-" and not Path(output).suffix)
    )


def estimate_all(request: Request, inputs: Sequence[str], output: str, reporter: Reporter) -> list[Result]:
    """Write each kernel. The error of a lone one is raised; in a batch it is that file's result."""
    found = find_inputs(inputs)
    if not is_batch(inputs, output):
        return [_estimate_kernel(request, [file.name for file in found], output, reporter)]
    kernels = {file.name: str(name_kernel_file(output, file.relative)) for file in found}
    if len(set(kernels.values())) < len(kernels):
        raise UsageError(f"two inputs of one name would share a kernel file in {output}; estimate one by itself")
    return [_estimate_in_batch(request, name, kernel, reporter) for name, kernel in kernels.items()]


def _estimate_in_batch(request: Request, name: str, output: str, reporter: Reporter) -> Result:
    try:
        with report_os_errors(name):
            record = sidecar.read_sidecar(output) if os.path.isfile(output) and not request.overwrite else None
            if record and record.get("input", {}).get("fingerprint") == checksums.take_fingerprint(name):
                skipped = describe_skipped(request, name, output, record)
                if skipped.message != FINISHED:
                    reporter.warn(f"{output}: {skipped.message}")
                return skipped
            reporter.say(name)
            Path(output).parent.mkdir(parents=True, exist_ok=True)
        return _estimate_kernel(request, [name], output, reporter)
    except VidrestoreError as error:
        reporter.warn(str(error))
        return Result(name, output, "failed", str(error).removeprefix(f"{name}: "))


def _estimate_kernel(request: Request, names: Sequence[str], output: str, reporter: Reporter) -> Result:
    began, config = time.monotonic(), replace(request.config, kernel="auto", scale=1, rate="auto")
    check_writable(Path(output))
    check_output(output, names, request.overwrite)
    if is_output_name(output):
        raise UsageError(f"{output}: the output is a kernel, not a video; name a .txt, .csv or .npy file")
    stamps = [take_stamp(name) for name in names]
    source, *alike = (probe(name, config) for name in names)
    for other in alike:
        if (other.format.layout, other.format.plane_shapes) != (source.format.layout, source.format.plane_shapes):
            raise UsageError(f"{source.name} and {other.name} differ in format; name a folder, for a kernel each")

    plan = plan_file(request.command, source, config, alike)
    for stamp in stamps:
        stamp.check_unchanged()
    estimate = plan.damage["blur"]
    line = f"{estimate['description']} (confidence {estimate['confidence']:.0%})"
    contents = encode_kernel(
        np.array(estimate["taps"], np.float32), _list_comments(line, names, plan), Path(output).suffix
    )
    for warning in list_warnings(plan.problem):
        reporter.warn(warning)
    if output == "-":
        sys.stdout.buffer.write(contents)
    else:
        write_atomically(output, contents)
        _write_sidecar(request, plan, names, output)
    reporter.say(line)
    return Result(
        source.name, output, "done", line, 0, time.monotonic() - began, tuple(list_warnings(plan.problem)), source, plan
    )


def _list_comments(line: str, names: Sequence[str], plan: Plan) -> list[str]:
    config, taps = plan.problem.config, plan.damage["blur"]["taps"]
    size = "auto" if config.kernel_size == "auto" else "{}x{}".format(*config.kernel_size)
    return [
        line,
        f"{len(taps)} by {len(taps[0])} taps, centred at row {len(taps) // 2} and column {len(taps[0]) // 2}, from 0",
        f"{ESTIMATE_HEADING} {', '.join(names)}",
        f"preset: {config.preset}, prior: {config.prior}, sigma: {config.sigma}, kernel_size: {size}",
    ]


def _write_sidecar(request: Request, plan: Plan, names: Sequence[str], output: str) -> None:
    """Write the kernel's sidecar. Inputs get only a fingerprint, since a checksum would read the whole tape."""
    entries = [
        sidecar.describe_file(name, list_files(name), None) | {"fingerprint": checksums.take_fingerprint(name)}
        for name in names
    ]
    sidecar.write_sidecar(
        output,
        plan.command,
        replace(plan.problem.config, rate="auto"),
        asked=describe_request(request),
        status="done",
        input=entries[0] | {"alike": entries[1:]},
        output=sidecar.describe_file(output, [Path(output)], checksums.hash_files([Path(output)])),
        estimates=sidecar.collect_estimates(plan),
        warnings=list_warnings(plan.problem),
    )

"""The one place that imports ONNX Runtime, whose telemetry must be off before it loads."""

import os
from pathlib import Path
from typing import TypeAlias

# On import the library would write a device identifier and try the network. Its own switch comes too late for that.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import onnxruntime

Session: TypeAlias = onnxruntime.InferenceSession


def open_session(path: Path) -> Session:
    """Return a session that starts no threads of its own."""
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_cpu_mem_arena = False  # or each network keeps the most memory that it ever needed
    options.log_severity_level = 3
    return Session(path.read_bytes(), options, ["CPUExecutionProvider"])

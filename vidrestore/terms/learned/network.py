"""The shipped networks, run by ONNX Runtime."""

import threading
from functools import cache
from pathlib import Path

import onnxruntime

from vidrestore.frames import Floats
from vidrestore.terms.learned.evidence import Evidence

WEIGHTS = Path(__file__).with_name("weights")
_loading = threading.Lock()


def learned_step(name: str, evidence: Evidence) -> Floats:
    """A network's estimate of the plane. It runs on the calling thread, and several threads may call at once."""
    with _loading:
        session = load(name)
    return evidence.blend(session.run(None, {"evidence": evidence.pack()[None]})[0][0])


@cache
def load(name: str) -> onnxruntime.InferenceSession:
    """The session of a shipped network."""
    return open_session(WEIGHTS / f"{name}.onnx")


def open_session(path: Path) -> onnxruntime.InferenceSession:
    """A session that starts no threads of its own."""
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(path.read_bytes(), options, ["CPUExecutionProvider"])

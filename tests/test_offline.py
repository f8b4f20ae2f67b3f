"""Nothing that we ship opens a connection or writes an identifier."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from clips import write_noisy_tape

import vidrestore

WAYS = {
    "command": ["-m", "vidrestore", "denoise", "in.mkv", "-o", "out.mkv", "--preset", "fast", "-q"],
    "api": ["-c", "import numpy as n, vidrestore as v; v.denoise(n.zeros((2, 32, 32), 'u1'), preset='fast', sigma=5)"],
}


@pytest.mark.parametrize("way", WAYS)
def test_a_job_leaves_the_home_folder_empty_and_opens_no_internet_socket(way, here):
    write_noisy_tape("in.mkv", 2)
    (here / "home").mkdir()
    # ONNX Runtime keeps quiet by itself where it sees the variables of CI.
    kept = {name: os.environ[name] for name in ("PATH", "PYTHONPATH", "SYSTEMROOT") if name in os.environ}
    tracer = ["strace", "-f", "--seccomp-bpf", "-e", "trace=socket", "-o", "calls"] if shutil.which("strace") else []
    subprocess.run([*tracer, sys.executable, *WAYS[way]], env=kept | {"HOME": str(here / "home")}, check=True)
    assert list((here / "home").rglob("*")) == []
    assert not tracer or "AF_INET" not in Path("calls").read_text()


def test_one_module_imports_the_runtime():
    sources = Path(vidrestore.__file__).parent.rglob("*.py")
    importing = [path.name for path in sources if re.search(r"(import|from) onnxruntime", path.read_text())]
    assert importing == ["runtime.py"]

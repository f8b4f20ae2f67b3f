"""The example scripts run as they are."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from media import make_video, read_raw_frames

EXAMPLES = Path(__file__).parents[2] / "scripts" / "examples"
FLAGS = ["--preset", "fast", "--kernel", "none", "--sigma", "0", "--field-order", "progressive"]


@pytest.mark.parametrize(
    "command",
    [
        [EXAMPLES / "loop.sh", "tapes", "restored", *FLAGS],
        ["make", "-f", EXAMPLES / "Makefile", f"FLAGS={' '.join(FLAGS)}"],
        [EXAMPLES / "slurm.sh", "tapes", "restored", *FLAGS],
    ],
    ids=["shell", "make", "slurm"],
)
def test_an_example_restores_a_folder(here, command):
    Path("tapes").mkdir()
    make_video("tapes/a.mkv", frames=4, size="32x32")
    Path("srun").write_text('#!/bin/sh\nshift\nexec mpiexec -n 2 "$@"\n')  # stands in for Slurm's launcher
    Path("srun").chmod(0o755)
    path = os.pathsep.join([str(here), str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "SLURM_CPUS_PER_TASK": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stderr
    assert read_raw_frames("restored/a.mkv") == read_raw_frames("tapes/a.mkv")


def test_the_makefile_redoes_only_what_a_changed_config_bears_on(here):
    Path("tapes").mkdir()
    make_video("tapes/a.mkv", frames=4, size="32x32")
    for age, name in enumerate(["copies/a.mp4", "restored/a.mkv", "kernels/a.mkv.txt", "tapes/a.mkv"], 1):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
        os.utime(name, (1e9 - age, 1e9 - age))

    def list_commands():
        planned = subprocess.run(
            ["make", "-n", "-f", EXAMPLES / "Makefile"], capture_output=True, text=True, check=True
        )
        return [line.split()[1] for line in planned.stdout.splitlines() if line.startswith("vidrestore")]

    assert list_commands() == []
    Path("export.yaml").touch()
    assert list_commands() == ["export"]
    Path("restore.yaml").touch()
    assert list_commands() == ["blind-estimate", "restore", "export"]

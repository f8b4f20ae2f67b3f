"""A command that is printed for the user to run names their file exactly."""

import os
import shutil
import subprocess

import pytest
from media import make_video


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize(
    "name",
    ["No\u00ebl\u00a0!  \u22125.mkv", "10.00\u202fAM\u3000\u200c\u200e.mkv", "it's\ta\n$b\x1b.mkv", "caf\udce9.mkv"],
)
def test_the_suggested_command_reads_back_as_the_name(run, name):
    os.rename(make_video("in.mkv", frames=2), name)
    command = run("inspect", name).out.partition("Suggested:")[2]
    words = subprocess.run(["bash", "-c", f"printf '%s\\0' {command}"], capture_output=True, check=True).stdout
    assert os.fsdecode(words).split("\0")[2] == name

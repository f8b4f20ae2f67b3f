"""A child ends with its parent, however the parent ends."""

import subprocess
import sys

import pytest

from vidrestore.parallel.children import start_child

pytestmark = pytest.mark.windows

SLEEPER = [sys.executable, "-c", "import time; print('awake', flush=True); time.sleep(200); print('outlived')"]


def test_a_killed_parent_takes_its_child_along():
    program = (
        f"from vidrestore.parallel.children import start_child\nwith start_child({SLEEPER}) as process: process.wait()"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, text=True) as parent:
        assert parent.stdout.readline() == "awake\n"
        parent.kill()
        assert parent.stdout.read() == ""


def test_a_child_ends_with_its_block():
    with start_child(SLEEPER, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "awake\n"
    assert process.communicate()[0] == ""

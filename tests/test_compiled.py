"""A loop is compiled once and then read from its cache, unless the cache is stale or damaged."""

import errno
import os
import shutil
import subprocess
import sys

import numba

from vidrestore import compiled as compiler
from vidrestore.compiled import loop

PROGRAM = """
import sys
import numpy as np
from vidrestore.compiled import loop, on_first_compile

@loop
def halve_range(values):
    return np.ptp(values) / 2 + np.zeros(2)

@loop
def find_range(values):
    return 2 * halve_range(values)

on_first_compile(lambda: print("compiling"))
for name in sys.argv[1:]:
    print(globals()[name](np.arange(5.0)))
"""


def test_a_loop_is_compiled_on_its_first_run_only_and_new_loops_can_call_it(here):
    (here / "program.py").write_text(PROGRAM)

    def run_loops(*names):
        return subprocess.check_output([sys.executable, "program.py", *names], text=True).splitlines()

    assert run_loops("halve_range") == ["compiling", "[2. 2.]"]
    assert run_loops("halve_range", "find_range") == ["[2. 2.]", "compiling", "[4. 4.]"]
    assert run_loops("find_range", "halve_range") == ["[4. 4.]", "[2. 2.]"]


def test_a_cache_that_cannot_be_written_does_not_stop_a_loop(here, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(here))

    def fill_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", fill_disk)
    assert loop(lambda value: value / 2)(3.0) == 1.5
    assert not list(here.rglob("*.nbc"))


def test_a_damaged_cache_is_compiled_again_and_mended(here, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(here))

    def halve(value):
        return value / 2

    def is_cached():
        compiled = loop(halve)
        assert compiled(3.0) == 1.5
        return bool(compiled.stats.cache_hits)

    def flip_a_bit(data):
        return data[: len(data) // 2] + bytes([data[len(data) // 2] ^ 1]) + data[len(data) // 2 + 1 :]

    assert not is_cached()
    for ending in ("nbc", "nbi"):
        for damage in (lambda data: b"", lambda data: data[:-9], lambda data: bytes(len(data)), flip_a_bit):
            (path,) = here.rglob(f"*.{ending}")
            path.write_bytes(damage(path.read_bytes()))
            assert not is_cached() or (ending, damage) == ("nbi", flip_a_bit)
            assert is_cached()


def test_an_edit_to_a_loop_in_another_file_is_noticed(here):
    shutil.copy(compiler.__file__, here)
    head = "from compiled import loop\n"
    (here / "outer.py").write_text(f"{head}from inner import inner\n@loop\ndef outer(): return inner()\nprint(outer())")
    for answer in ("1", "22"):
        (here / "inner.py").write_text(f"{head}@loop\ndef inner(): return {answer}")
        assert subprocess.check_output([sys.executable, "outer.py"], text=True) == f"{answer}\n"

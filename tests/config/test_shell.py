"""Wildcards, arguments and printed commands, as each system's shells have them."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from media import VIDRESTORE, make_video

from vidrestore.config import shell

pytestmark = pytest.mark.windows

NAMES = ["plain.avi", r"C:\My Tapes\a & b (1), it's^.avi", "folder name\\", r"\\nas\tapes$\%06d.png", "", "%PATH% $x`"]


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(shell, "_WINDOWS", True)


def test_wildcards_are_expanded_in_inputs_alone(run, windows):
    for name in ("a [1].avi", "b [1].avi", "b 1.avi"):
        make_video(name, frames=2)
    planned = run("denoise", "? [1].avi", "-o", "done/", "--dry-run").out
    assert [line.partition(" ->")[0] for line in planned.splitlines()] == ["a [1].avi", "b [1].avi"]
    assert "PSNR" in run("compare", "a*", "b [1].avi").out
    run("compare", "*.avi", "b 1.avi", status=None).fails_with(2, "matches 3 files")
    run("inspect", "*.mov", status=None).fails_with(1, "*.mov")
    assert "'*'" in run("denoise", "--print-config", "--ffmpeg", "*").out.replace('"', "'")


def test_a_path_in_the_encoders_options_keeps_its_backslashes(windows):
    words = shell.split(r'-passlogfile C:\logs\new -metadata "title=a b\" -x #1')
    assert words == ["-passlogfile", r"C:\logs\new", "-metadata", "title=a b\\", "-x", "#1"]


def test_a_printed_command_pastes_into_this_systems_shell(here, monkeypatch):
    monkeypatch.setenv("PROMPT", "$P$G")
    Path("show.py").write_text("import json, sys; print(json.dumps(sys.argv[1:]))")
    names = [name for name in NAMES if "%PATH%" not in name or "WINEPREFIX" not in os.environ]
    shown = subprocess.check_output(shell.join([sys.executable, "show.py", *names]), shell=True, stdin=subprocess.PIPE)
    assert json.loads(shown) == names


def test_powershell_gets_single_quotes_only_where_it_would_read_double_ones(windows, monkeypatch):
    monkeypatch.delenv("PROMPT", raising=False)
    assert shell.join([r"D:\a.avi", "a b.avi", "it's $5.avi"]) == r"""D:\a.avi "a b.avi" 'it''s $5.avi' """.strip()


@pytest.mark.parametrize(("encoding", "shown"), [(None, "Łódź".encode()), ("cp1252", b"\\u0141\xf3d\\u017a")])
def test_any_name_can_be_printed_into_a_file(here, encoding, shown):
    environment = os.environ | ({"PYTHONIOENCODING": encoding} if encoding else {})
    command = [*VIDRESTORE, "denoise", make_video("Łódź.mkv", frames=2), "-o", "out.mkv", "--dry-run"]
    assert subprocess.check_output(command, env=environment, stdin=subprocess.PIPE).startswith(shown)

"""Tapes on a network share, which may have no locks, and may drop out for a while."""

import errno
import io
import os
import shutil
from pathlib import Path

import pytest
from media import FFMPEG, FFV1, list_files, make_noise_input, make_video, read_audio, read_raw_frames, wrap_ffmpeg

from vidrestore.errors import VidrestoreError
from vidrestore.jobs.restore import chunks, lock
from vidrestore.video import demux

NOISY = "-vf noise=alls=40:allf=t"


@pytest.fixture
def quick_beats(monkeypatch):
    """Beats are quick, and a writer is still given whole seconds to show one, for the sake of a busy machine."""
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.02)
    monkeypatch.setattr(lock, "_MISSED_BEATS", 500)


def without_locks(monkeypatch, code=errno.ENOLCK):
    def refuse(_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(lock, "_lock_descriptor", refuse)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL])
def test_a_job_runs_without_locks_and_leaves_nothing(copy, here, monkeypatch, code):
    without_locks(monkeypatch, code)
    copy(make_video("in.mkv", frames=2), "out.mkv")
    assert sorted(os.listdir(here)) == ["in.mkv", "out.mkv", "out.mkv.json"]


@pytest.mark.parametrize("locks", ["shared", "none", "kept to each machine"])
@pytest.mark.windows
def test_a_second_writer_is_refused(copy, monkeypatch, quick_beats, locks):
    if locks == "none":
        without_locks(monkeypatch)
    elif locks != "shared":
        monkeypatch.setattr(lock, "_lock_descriptor", lambda _: None)
    work = Path("out.mkv.partial")
    work.mkdir()
    with lock.lock_folder(work):
        monkeypatch.setattr(lock.platform, "node", lambda: "another machine")
        copy(make_video("in.mkv", frames=2), "out.mkv", status=None).fails_with(1, "another process")
        assert (work / "writer").exists()


@pytest.mark.windows
def test_a_dead_writer_keeps_nobody_out(copy, monkeypatch):
    without_locks(monkeypatch)
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.02)
    Path("out.mkv.partial").mkdir()
    Path("out.mkv.partial/writer").write_text("elsewhere 0123")
    copy(make_video("in.mkv", frames=2), "out.mkv")
    assert not Path("out.mkv.partial").exists()


def drop_out(patch, pattern, within=range(10**9), reads=10**9):
    """Some reads fail in the files that match, at some positions."""
    real, failures = Path.open, iter(range(reads))

    class Failing(io.FileIO):
        def read(self, size=-1):
            if self.tell() in within and next(failures, None) is not None:
                raise OSError(errno.EIO, os.strerror(errno.EIO))
            return super().read(size)

    def opened(path, mode="r", *more, **named):
        return Failing(path) if mode == "rb" and path.match(pattern) else real(path, mode, *more, **named)

    patch.setattr(Path, "open", opened)


@pytest.mark.parametrize("reads", [1, 10**9], ids=["for a moment", "for long"])
@pytest.mark.parametrize("name", ["in.mkv", "in.avi"])
def test_an_input_that_drops_out_is_not_taken_for_a_short_one(copy, monkeypatch, name, reads):
    make_video(name, f"{NOISY} {FFV1}", frames=120, size="96x64")
    with monkeypatch.context() as patch:

        def read(*arguments, real=chunks.read, **named):
            size = os.path.getsize(name)
            drop_out(patch, name, range(size * 7 // 10, size * 9 // 10), reads)
            return real(*arguments, **named)

        patch.setattr(chunks, "read", read)
        copy(name, "out.mkv", status=None).fails_with(1, name, "run the same command again")
    assert not Path("out.mkv").exists()
    assert "Resuming" in copy(name, "out.mkv").err
    assert read_raw_frames("out.mkv") == read_raw_frames(name)


def test_a_file_that_shrinks_under_its_reader_is_not_a_short_one(here):
    path = make_video("in.mkv", f"{NOISY} {FFV1}", frames=60, size="96x64")
    with pytest.raises(VidrestoreError, match="became shorter"), demux.open_file(path, path) as container:
        os.truncate(path, 100_000)
        list(demux.read_packets(container))


@pytest.mark.parametrize("unreadable", ["*.piece", "0*.json", "plan.json", "the folder"])
def test_work_that_cannot_be_read_for_a_while_is_kept(copy, stop_after, here, monkeypatch, unreadable):
    make_video("in.mkv", frames=30)
    stop_after(25)
    copy("in.mkv", "out.mkv", status=130)
    kept = list_files("out.mkv.partial")
    with monkeypatch.context() as patch:
        drop_out(patch, unreadable)
        if unreadable == "the folder":
            real = Path.iterdir

            def listed(folder):
                if folder.parent.name == "out.mkv.partial":
                    raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
                return real(folder)

            patch.setattr(Path, "iterdir", listed)
        copy("in.mkv", "out.mkv", status=None).fails_with(1, "run the same command again")
    assert list_files("out.mkv.partial") == kept
    assert "20 frames are already done" in copy("in.mkv", "out.mkv").err


def test_an_output_folder_that_vanishes_for_a_while_loses_no_chunk(copy, here, monkeypatch):
    make_video("in.mkv", frames=40)
    Path("share").mkdir()
    with monkeypatch.context() as patch:

        def keep(chunk, *arguments, real=chunks.save_chunk):
            if chunk.start == 20:
                os.rename("share", "away")
            return real(chunk, *arguments)

        patch.setattr(chunks, "save_chunk", keep)
        copy("in.mkv", "share/out.mkv", status=None).fails_with(1, "run the same command again")
    kept = len(list(here.glob("away/*/*/0*.json")))
    shutil.move("away", "share")
    assert kept and f"{10 * kept} frames are already done" in copy("in.mkv", "share/out.mkv").err
    assert read_raw_frames("share/out.mkv") == read_raw_frames("in.mkv")


@pytest.mark.parametrize(("cause", "status"), [("Input/output error", 0), ("Invalid argument", 0), (errno.ESTALE, 1)])
def test_sound_that_drops_out_at_the_join_is_not_left_short(copy, here, cause, status):
    """ffmpeg prints such a line, takes it for the end of the sound, and exits with status 0."""
    make_video("in.mkv", f"{FFV1} -c:a flac", frames=20, inputs=make_noise_input(0.8))
    line = f"[in#1/matroska,webm @ 0x1] [error] Error during demuxing: {os.strerror(cause) if status else cause}"
    fault = f'"{FFMPEG}" "$@"; echo "{line}" >&2; exit {status}'
    chosen = wrap_ffmpeg(f'case "$*" in *" joined-"*) [ -e "{here}/back" ] || {{ {fault}; }};; esac')
    copy("in.mkv", "out.mkv", "--ffmpeg", chosen, status=None).fails_with(1, "run the same command again")
    Path("back").touch()
    assert "20 frames are already done" in copy("in.mkv", "out.mkv", "--ffmpeg", chosen).err
    assert read_audio("out.mkv").tobytes() == read_audio("in.mkv").tobytes()

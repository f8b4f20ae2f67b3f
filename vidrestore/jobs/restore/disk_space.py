"""Says at the start of a job if the disk is too small for it."""

import shutil
from pathlib import Path

from vidrestore.jobs import display
from vidrestore.jobs.restore.chunks import Job
from vidrestore.jobs.restore.wording import format_size
from vidrestore.video.files.paths import PARTIAL
from vidrestore.video.reading.read import sample
from vidrestore.video.writing.encode import Encoder, remove_piece

COPIES = 2
"""The chunks and the joined output are on the disk together for a moment."""
_SAMPLES = (3, 4)  # runs, and frames in each
_RESTORED_SHARE = 0.7  # of the bytes of its source's frames, since a restored one has less noise to store
_MOST_BYTES_PER_PIXEL = 8


def check_disk_space(job: Job, folder: Path, frames_done: int) -> str | None:
    """Return a warning if the work `folder`'s disk seems too small for the rest of a job."""
    frames = job.problem.count_output_frames(range(job.source.frames or 0))
    still_to_write, free = COPIES * frames - frames_done, shutil.disk_usage(folder).free
    if still_to_write * job.target.format.width * job.target.format.height * _MOST_BYTES_PER_PIXEL <= free:
        return None
    needed = still_to_write * _RESTORED_SHARE * _measure_frame_bytes(job, folder)
    if needed <= free:
        return None
    return (
        f"the job needs about {format_size(needed)} of disk space, and only {format_size(free)} are free beside the "
        "output; if the disk fills, the finished work is kept, and the same command goes on from there"
    )


def _measure_frame_bytes(job: Job, folder: Path) -> float:
    """Return the bytes that the output's encoder takes for one of the source's frames."""
    frames = [frame for run in sample(job.source, *_SAMPLES) for frame in run.frames]
    piece = folder / f"space.{job.target.piece_kind}{PARTIAL}"
    given = job.delivery.given if job.delivery else job.target.format
    encoder = Encoder(job.target, piece)
    try:
        for frame in frames:
            conformed = display.conform_frame(frame, job.source.format.layout, given)
            levels = tuple(map(given.layout.to_levels, conformed))
            encoder.write(job.delivery.convert_frame(levels) if job.delivery else conformed)
        encoder.finish()
        return sum(path.stat().st_size for path in (piece.iterdir() if piece.is_dir() else [piece])) / len(frames)
    except BaseException:
        encoder.abandon()
        raise
    finally:
        remove_piece(piece)

"""The sidecar records what was done, well enough to do it again."""

import hashlib
import json
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
from media import FFV1, ffmpeg, make_video, read_raw_frames, read_video_facts


@pytest.mark.windows
def test_the_sidecar_records_the_run_and_repeats_it(run):
    dropping = "noise=alls=15:allf=t,interlace=bff:lowpass=0,select='not(between(n,4,5))'"
    make_video("in.mkv", f"-vf {dropping} -fps_mode passthrough {FFV1}", frames=20, rate=50)
    Path("kernel.txt").write_text("1 6 1")
    run("deinterlace-deconv", "in.mkv", "-o", "out.mkv", "--preset", "fast", "--kernel", "kernel.txt")
    record = json.loads(Path("out.mkv.json").read_text())

    assert (record["sidecar_version"], record["command"]) == (1, "deinterlace-deconv")
    assert record["versions"]["vidrestore"] == metadata.version("vidrestore")
    assert record["versions"]["ffmpeg"].encode() in ffmpeg("-version")
    for end, name, frames in (("input", "in.mkv", 10), ("output", "out.mkv", 20)):
        assert record[end]["sha256"] == hashlib.sha256(Path(name).read_bytes()).hexdigest()
        assert record[end]["frames"] == frames
    assert record["config"]["kernel"] == [[0.125, 0.75, 0.125]]
    assert (record["estimates"]["scan"], len(record["estimates"]["noise"])) == ("bff", 3)
    assert any("2 missing frames" in warning for warning in record["warnings"])

    frames = read_raw_frames("out.mkv")
    assert read_video_facts("out.mkv")["rate"] == 50
    assert frames[8] == frames[9] and frames[10] == frames[11]  # a gap holds still

    Path("kernel.txt").unlink()
    run("deinterlace-deconv", "in.mkv", "-o", "again.mkv", "-c", "out.mkv.json")
    assert np.array_equal(read_raw_frames("again.mkv"), frames)

"""The camera's clock in DV, and where it jumps."""

from datetime import datetime
from pathlib import Path

import pytest
from media import ffmpeg, make_video, run_clock, write_dated_dv

from vidrestore.config.schema import Config
from vidrestore.video.reading.dv_dates import find_date_changes, read_opening_date
from vidrestore.video.reading.probe import probe

EVE = datetime(1999, 12, 31, 23, 59, 59)
SUMMER = datetime(2003, 7, 14, 10, 30, 0)


@pytest.mark.parametrize("kind", ["dv", "avi", "mov", "mkv"])
def test_jumps_are_found_and_midnight_is_none(here, kind):
    write_dated_dv("in.dv", run_clock(EVE, 30) + run_clock(SUMMER, 6) + run_clock(EVE, 4))
    if kind != "dv":
        ffmpeg("-i in.dv -map 0:v -c copy -r 25 -write_tmcd 0", Path(f"in.{kind}"))
    assert find_date_changes(probe(f"in.{kind}")) == {0: EVE, 30: SUMMER, 36: EVE}
    part = probe(f"in.{kind}", Config(start=1.0, end=1.44))
    assert find_date_changes(part) == {0: datetime(2000, 1, 1), 5: SUMMER}
    assert read_opening_date(probe(f"in.{kind}", Config(start=1.2))) == SUMMER


def test_bad_and_unreadable_frames_start_nothing(here):
    dates = run_clock(SUMMER, 20) + run_clock(EVE, 6)
    dates[0] = dates[5] = dates[21] = datetime(2011, 1, 1)
    dates[9:15] = [None] * 6
    assert find_date_changes(probe(write_dated_dv("in.dv", dates))) == {0: SUMMER, 20: EVE}


def test_an_unset_clock_and_other_codecs_have_no_dates(here):
    assert find_date_changes(probe(make_video("in.dv", "", frames=4, size="720x576"))) == {}
    assert find_date_changes(probe(write_dated_dv("none.dv", [None] * 4))) == {}
    assert find_date_changes(probe(make_video("in.mkv"))) == {}

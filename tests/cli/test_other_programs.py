"""A flag from ffmpeg or HandBrake, or a config key typed as one, is answered with how it is done here."""

import pytest


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("-c:v libx265", "--set output.encoder=libx265"),
        ("-e x264", "--set output.encoder=libx264"),
        ("--crf 18", "--set output.options='-crf 18'"),
        ("-crf 18", "--set output.options='-crf 18'"),
        ("-q 20", "--set output.options='-crf 20'"),
        ("-c:a aac", "--set output.options='-c:a aac'"),
        ("--preset slow", "--set output.options='-preset slow'"),
        ("-preset fast", "--preset"),
        ("-c copy", "--profile archive"),
        ("-vf yadif", "--crop"),
        ("-ss 10", "--start"),
        ("-i b.mkv", "no flag"),
        ("-y", "--overwrite"),
        ("--strength=0.8", "--set strength=0.8"),
        ("--frame-rate 25", "--set input.frame_rate=25"),
    ],
)
def test_a_habit_gets_one_line(run, typed, advice):
    outcome = run("restore", "a.mkv", "-o", "b.mp4", *typed.split(), status=None)
    outcome.fails_with(2, typed.replace("=", " ").split()[0], advice)


def test_a_value_or_a_name_that_looks_like_a_flag_is_left_alone(run):
    run("restore", "-o", "-vf.mkv", "--", "-ss", status=None).fails_with(1, "-ss: no such file")

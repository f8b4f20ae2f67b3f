"""`--enhance`, and the keys that it stands for."""

import pytest
import yaml


@pytest.mark.parametrize("command", ["restore", "export"])
@pytest.mark.parametrize(
    ("flags", "amounts"),
    [
        ([], (0, 0, 0)),
        (["--enhance", "all"], (1, 1, 1)),
        (["--enhance", "colour,sound"], (1, 0, 1)),
        (["--enhance", "steady", "--enhance", "Colour"], (1, 1, 0)),
        (["--enhance", "all", "--set", "enhance.colour=0.5", "--set", "enhance.sound=0"], (0.5, 1, 0)),
    ],
)
def test_the_flag_turns_kinds_on_and_a_key_gives_the_amount(run, command, flags, amounts):
    outcome = run(command, "--print-config", *flags)
    assert yaml.safe_load(outcome.out)["enhance"] == dict(zip(("colour", "steady", "sound"), amounts, strict=True))
    assert not outcome.err


def test_a_wrong_kind_or_amount_is_refused(run):
    run("export", "--print-config", "--enhance", "stedy", status=None).fails_with(2, "--enhance", "steady")
    run("export", "--print-config", "--set", "enhance.steady=2", status=None).fails_with(2, "enhance.steady")

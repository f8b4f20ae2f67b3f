"""What was written against, or stored by, an earlier release still works. `released/` holds each release's files."""

import inspect
import json
import shutil
from pathlib import Path

import click
import numpy as np
import pytest
import yaml
from media import read_raw_frames

import vidrestore
from vidrestore.cli.app import vidrestore as application
from vidrestore.config.kernels import read_kernel

RELEASES = sorted((Path(__file__).parent / "released").glob("[0-9]*"))


@pytest.fixture(autouse=True, params=RELEASES, ids=lambda folder: folder.name)
def release(request, here):
    shutil.copytree(request.param, here, dirs_exist_ok=True)


def stored(name):
    return yaml.safe_load(Path(name).read_text()) if name.endswith(".yaml") else json.loads(Path(name).read_text())


def shape_of(value, path=""):
    """Each field's path, with its type."""
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value[:1])
        return {entry for key, item in items for entry in shape_of(item, f"{path}/{key}")}
    return {(path, "number" if type(value) in (int, float) else type(value).__name__)}


def settings_of(config, section=""):
    nested = (settings_of(v, f"{k}.") if isinstance(v, dict) else {section + k: v} for k, v in config.items())
    return {key: value for part in nested for key, value in part.items()}


def test_every_command_keeps_its_flags():
    for name, flags in stored("interface.json")["flags"].items():
        options = [option for option in application.commands[name].params if isinstance(option, click.Option)]
        assert set(flags) <= {flag for option in options for flag in option.opts}


def test_the_api_keeps_its_names_and_parameters():
    for name, parameters in stored("interface.json")["api"].items():
        assert name in vidrestore.__all__
        assert parameters is None or list(inspect.signature(getattr(vidrestore, name)).parameters) == parameters


def test_the_api_takes_a_stored_kernel_file():
    frames = np.random.default_rng(0).integers(256, size=(2, 32, 32), dtype=np.uint8)
    by_file, by_taps = (
        vidrestore.deconvolve(frames, k, preset="fast") for k in ("kernel.txt", np.loadtxt("kernel.txt"))
    )
    assert np.array_equal(by_file, by_taps) and not np.array_equal(by_file, frames)
    assert vidrestore.deinterlace(frames, "tff", None, preset="fast", sigma=0).shape == (4, 32, 32)


def test_a_kernel_file_reads_whole():
    np.testing.assert_allclose(read_kernel("kernel.txt"), np.loadtxt("kernel.txt", ndmin=2), atol=1e-6)


def test_a_config_keeps_every_setting(run):
    printed = yaml.safe_load(run("denoise", "-c", "config.yaml", "--print-config").out)
    assert settings_of(stored("config.yaml")).items() <= settings_of(printed).items()


def test_a_sidecar_repeats_its_run_and_its_fields_are_still_written(run):
    run("restore", "tape.mkv", "-o", "again.mkv", "-c", "restored.mkv.json")
    old, new = stored("restored.mkv.json"), stored("again.mkv.json")
    # The sidecar holds the kernel as taps, so a run that estimated it has fields that its repeat has not.
    run("restore", "tape.mkv", "-o", "bare.mkv", "--preset", "fast")
    assert shape_of(old) <= shape_of(new) | shape_of(stored("bare.mkv.json"))
    assert new["sidecar_version"] == old["sidecar_version"]
    then, now = (np.frombuffer(b"".join(read_raw_frames(name)), np.uint8) for name in ("restored.mkv", "again.mkv"))
    assert np.abs(then - now.astype(int)).mean() < 1  # the networks may improve


def test_a_folder_run_knows_the_output_as_finished(run):
    Path("done").mkdir()
    for suffix in ("mkv", "mkv.json"):
        shutil.copy(f"restored.{suffix}", f"done/tape.{suffix}")
    assert "1 skipped" in run("restore", "tape.mkv", "-o", "done/").err


def test_unfinished_work_is_named_left_out_and_kept_until_the_output_is_whole(run, stop_after):
    if not (pieces := {path: path.read_bytes() for path in Path().glob("unfinished.mkv.partial/*/*.piece")}):
        pytest.skip("no unfinished work of this release is stored")
    job = ("restore", "tape.mkv", "--preset", "fast", "--set", "output.chunk_frames=2", "-o")
    stop_after(1)
    messages = run(*job, "unfinished.mkv", status=130).err
    assert "unfinished.mkv.partial holds work" in messages and "Resuming" not in messages
    assert {path: path.read_bytes() for path in pieces} == pieces
    run(*job, "unfinished.mkv")
    run(*job, "fresh.mkv")
    assert read_raw_frames("unfinished.mkv") == read_raw_frames("fresh.mkv")
    assert not Path("unfinished.mkv.partial").exists()


def test_inspect_keeps_its_fields(run):
    old, new = stored("inspect.json"), json.loads(run("inspect", "tape.mkv", "--json").out)
    assert shape_of(old) <= shape_of(new)
    assert new.pop("noise") == pytest.approx(dict.fromkeys(old.pop("noise"), 3), rel=0.2)  # the sigma it was given
    then, now = old.pop("damage", {}), new["damage"]  # the estimates may improve, but what was found still is
    assert [kind for kind, facts in then.items() if facts["found"] and not now[kind]["found"]] == []
    assert {field: new[field] for field in old} == old


def test_compare_keeps_its_fields_and_figures(run):
    old, new = stored("compare.json"), json.loads(run("compare", "clean.mkv", "restored.mkv", "--json").out)
    assert shape_of(old) <= shape_of(new)
    assert new["overall"]["all"] == pytest.approx(old["overall"]["all"])


def test_a_sidecar_turns_off_every_repair_that_came_after_it(run):
    printed = yaml.safe_load(run("restore", "-c", "restored.mkv.json", "--print-config").out)
    wanted = dict.fromkeys(printed["repair"], "off") | stored("restored.mkv.json")["config"].get("repair", {})
    assert printed["repair"] == wanted


def test_a_sidecar_from_before_sharpness_sets_it_to_zero(run):
    printed = yaml.safe_load(run("restore", "-c", "restored.mkv.json", "--print-config").out)
    assert printed["sharpness"] == stored("restored.mkv.json")["config"].get("sharpness", 0)

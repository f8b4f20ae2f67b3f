"""Fixtures that run the real command line."""

from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str

    def fails_with(self, status, *words):
        """Check for one line of error, which holds these words."""
        errors = [line for line in self.err.splitlines() if line.startswith("error:")]
        assert (self.status, len(errors)) == (status, 1), self.err
        assert "Traceback" not in self.err
        assert all(word in errors[0] for word in words), errors[0]


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    """Keeps the indexes of tapes out of the user's own cache folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(here, capfd):
    """`vidrestore` in this process, which saves its start-up. It checks the exit status, unless that is None."""
    from vidrestore.cli.app import run as command_line

    def run(*arguments, status=0):
        outcome = Outcome(command_line([str(argument) for argument in arguments]), *capfd.readouterr())
        assert status in (None, outcome.status), outcome.err
        return outcome

    return run


@pytest.fixture
def copy(run):
    """A whole job that changes no pixel: with no noise and no blur, every line is kept."""
    return lambda source, output, *flags, status=0: run(
        "denoise", source, "-o", output, "--sigma", 0, "--preset", "fast", *flags, status=status
    )


@pytest.fixture
def stop_after(monkeypatch):
    """Interrupts the next job when it has made so many frames."""
    from vidrestore.jobs.restore import chunks

    def arrange(frames):
        restore_frames, allowed = chunks.restore_frames, iter(range(frames))

        def interrupted(*arguments, **named):
            for frame in restore_frames(*arguments, **named):
                if next(allowed, None) is None:
                    monkeypatch.setattr(chunks, "restore_frames", restore_frames)
                    raise KeyboardInterrupt
                yield frame

        monkeypatch.setattr(chunks, "restore_frames", interrupted)

    return arrange

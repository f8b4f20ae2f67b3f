"""The command line: flags to a validated config, messages, and the exit status.

`app` gathers the commands of `restoring` and `measuring`, which hand their work to `jobs/`. `options` has the flags
that they share, `advice` answers the flags of other programs, and `console` prints messages and progress.

Nothing here imports NumPy at the top of a file, so that `--help` and a usage error appear at once.
"""

from vidrestore.cli.app import main

__all__ = ["main"]

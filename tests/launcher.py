"""The command line under a real `mpiexec`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def launch(ranks, *arguments, first=""):
    """Run the command on some ranks, each of which may `first` run some Python."""
    program = f"import os\nrank = int(os.environ['PMI_RANK'])\n{first}\nfrom vidrestore.cli import main\nmain()"
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-c", program, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, stdin=subprocess.DEVNULL)

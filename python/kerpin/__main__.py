"""Runs the `kerpin` program for `python -m kerpin`."""

import os
import signal
import subprocess
import sys

from ._errors import KerpinError
from ._program import find_program


def _main() -> None:
    command = [str(find_program()), *sys.argv[1:]]
    if sys.platform == "win32":
        import ctypes

        # Windows cannot replace a process. It sends Ctrl-C to Kerpin too, so Python only waits.
        signal.signal(signal.SIGINT, lambda _number, _frame: None)
        # An exit code on Windows is unsigned, but `sys.exit` accepts only a signed 32-bit number.
        sys.exit(ctypes.c_int32(subprocess.call(command)).value)
    else:
        os.execv(command[0], command)


if __name__ == "__main__":
    try:
        _main()
    except (KerpinError, OSError) as error:
        sys.exit(f"error: {error}")

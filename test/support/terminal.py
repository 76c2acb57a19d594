"""Runs a command on a new pseudo-terminal.

Prints the command's PID, then relays stdin to the keyboard and the screen to stdout.
Exits as a shell would report the command: its status, or 128 plus its signal.
"""

import os
import pty
import select
import signal
import sys

CHUNK = 65536


def relay(master: int) -> None:
    while True:
        for readable in select.select([0, master], [], [])[0]:
            try:
                data = os.read(readable, CHUNK)
            except OSError:  # EIO: nothing has the terminal open any more.
                return
            if not data:
                os.close(master)  # Hangs up.
                return
            os.write(1 if readable == master else master, data)


def main() -> int:
    pid, master = pty.fork()
    if pid == 0:
        for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
            signal.signal(ignored_by_python, signal.SIG_DFL)
        os.execvp(sys.argv[1], sys.argv[1:])
    print(pid, flush=True)
    relay(master)
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    sys.exit(main())

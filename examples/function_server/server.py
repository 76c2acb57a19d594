"""An HTTP function server that serves each request from a fresh copy of a warm process.

    python3 examples/function_server/server.py examples/function_server/hello.py --port 8000
    curl '127.0.0.1:8000/?name=Ada'

FUNCTION.py defines handle(query, body) -> str, and may define warm_up(), which runs once before
the capture. No request sees what another has left in memory. A few spare copies are started ahead
of their requests: that hides the restore from the client, and saves no processor time.
"""

import argparse
import gc
import os
import shutil
import signal
import socket
import sys
from collections import deque
from contextlib import suppress
from pathlib import Path

import worker

CHECKOUT = Path(__file__).resolve().parents[2]
sys.path.append(str(CHECKOUT / "clients/python"))  # Unless it is installed.
import forku

MAX_BUSY = 32


class Workers:
    """Processes that each wait for one connection."""

    def __init__(self, command: list[str], spares: int) -> None:
        self.command = command
        self.wanted = spares
        self.spares: deque[socket.socket] = deque()
        self.running = 0

    def start(self) -> socket.socket:
        ours, theirs = socket.socketpair()
        with theirs:
            as_stdin = [(os.POSIX_SPAWN_DUP2, theirs.fileno(), 0)]
            os.posix_spawnp(self.command[0], self.command, os.environ, file_actions=as_stdin)
        self.running += 1
        return ours

    def replenish(self) -> None:
        """Reaps those that have ended, waiting if too many are busy, and starts spares."""
        while self.running:
            full = self.running - len(self.spares) >= MAX_BUSY
            if os.waitpid(-1, 0 if full else os.WNOHANG)[0] == 0:
                break
            self.running -= 1
        while len(self.spares) < self.wanted:
            self.spares.append(self.start())

    def hand_over(self, connection: socket.socket) -> None:
        while True:
            last_resort = not self.spares
            with self.start() if last_resort else self.spares.popleft() as channel:
                with suppress(ConnectionError):  # It has died.
                    socket.send_fds(channel, [b"\0"], [connection.fileno()])
                    return
            if last_resort:
                return


def capture(path: Path) -> str:
    """Returns the snapshot's path. Its copies serve a request instead of returning."""
    function = worker.load(path)
    if hasattr(function, "warm_up"):
        function.warm_up()
    # Otherwise each copy's collector writes to every page that holds an object.
    gc.freeze()
    snapshot = forku.snapshot("function")
    if snapshot:
        worker.serve_one(function.handle)
    return snapshot.path


def serve(workers: Workers, port: int) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with socket.create_server(("127.0.0.1", port)) as listener, suppress(KeyboardInterrupt):
        print(f"http://127.0.0.1:{listener.getsockname()[1]}/", flush=True)
        while True:
            workers.replenish()
            with listener.accept()[0] as connection:
                workers.hand_over(connection)


def main() -> None:
    parser = argparse.ArgumentParser(description="Serves each request from a fresh process.")
    parser.add_argument("function", type=Path, metavar="FUNCTION.py")
    parser.add_argument("--port", type=int, default=0, help="default: any free one")
    parser.add_argument("--spares", type=int, default=2, help="workers started ahead; default: 2")
    parser.add_argument("--cold", action="store_true", help="start interpreters instead of copies")
    options = parser.parse_args()
    if options.cold:
        command = [sys.executable, worker.__file__, str(options.function)]
        return serve(Workers(command, options.spares), options.port)
    snapshot = capture(options.function)
    try:
        execu = shutil.which(CHECKOUT / "bin/execu") or "execu"
        serve(Workers([str(execu), snapshot], options.spares), options.port)
    finally:
        with suppress(OSError):  # The monitor may have ended first.
            os.unlink(snapshot)


if __name__ == "__main__":
    try:
        main()
    except forku.Error as error:
        sys.exit(error.strerror)

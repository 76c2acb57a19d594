"""What the Python workloads share. The line protocol is described in src/bench/workloads.ts."""

import os
import select
import sys
from time import monotonic_ns

# Importing typing or collections would add to the cold start that is being measured.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

STDIN = 0
STDOUT = 1


def reply(value: object) -> None:
    os.write(STDOUT, f"{value}\n".encode())


def read_command() -> str:
    """Only one command is ever in flight, so one read is one line."""
    return os.read(STDIN, 64).decode().strip()


def reap(child: int) -> None:
    if os.waitpid(child, 0)[1] != 0:
        sys.exit("the forked child failed")


def run(work: "Callable[[], object]") -> None:
    reply(work())
    os._exit(0)


def run_in_child(work: "Callable[[], object]") -> int:
    start = monotonic_ns()
    child = os.fork()
    if child == 0:
        run(work)
    reap(child)
    return monotonic_ns() - start


def time_fork_call() -> int:
    start = monotonic_ns()
    child = os.fork()
    if child == 0:
        os._exit(0)
    elapsed = monotonic_ns() - start
    reap(child)
    return elapsed


def longest_stall() -> int:
    """Spins until the next line arrives, and returns the longest gap between two clock readings."""
    reply("watching")
    longest = 0
    previous = monotonic_ns()
    stopped = False
    while not stopped:
        stopped = bool(select.select([STDIN], [], [], 0)[0])
        now = monotonic_ns()
        longest = max(longest, now - previous)
        previous = now
    read_command()
    return longest


def serve(work: "Callable[[], object]") -> None:
    commands: dict[str, Callable[[], object]] = {
        "run": lambda: run(work),
        "work": work,
        "fork": lambda: run_in_child(work),
        "fork-call": time_fork_call,
        "watch": longest_stall,
    }
    reply("ready")
    while command := read_command():
        reply(commands[command]())

"""Shared by the descriptor programs. Each runs in a scratch directory of its own."""

import ctypes
import errno
import os
import sys

libc = ctypes.CDLL(None, use_errno=True)


def checkpoint():
    """The capture happens here. Every descriptor must keep its number and flags."""
    before = table()
    print("ready", flush=True)
    sys.stdin.readline()
    after = table()
    assert before.items() <= after.items(), (before, after)


def table():
    flags = {}
    for name in os.listdir("/proc/self/fd"):
        if int(name) > 2 and os.path.lexists(f"/proc/self/fd/{name}"):
            with open(f"/proc/self/fdinfo/{name}") as info:
                value = int(info.read().split("flags:")[1].split()[0], 8)
            flags[int(name)] = value & ~(os.O_NOFOLLOW | os.O_TMPFILE | 0o100000)
    return flags


def fails(name, action, *args):
    try:
        action(*args)
    except OSError as error:
        return error.errno == getattr(errno, name)
    return False


def passed():
    print("ok")

"""Captures itself. Each copy reports what it was started with, as Latin-1, after capturing itself
again if its first argument is `again`."""

import ctypes
import itertools
import json
import os
import sys

import forku

libc = ctypes.CDLL(None)
libc.setenv(b"SET_BY_C", b"1", 1)
names = []
while not names or sys.argv[1:2] == ["again"]:
    names.append(f"warm{len(names)}")
    snapshot = forku.snapshot(names[-1])
    if not snapshot:
        print(snapshot.path)
        sys.exit()

environ = ctypes.POINTER(ctypes.c_char_p).in_dll(libc, "environ")
words = {
    "arguments": map(os.fsencode, sys.argv[1:]),
    "python": (os.fsencode(f"{key}={value}") for key, value in os.environ.items()),
    "c": itertools.takewhile(bool, environ or []),
}
report = {key: [word.decode("latin-1") for word in value] for key, value in words.items()}
json.dump({**report, "path": snapshot.path, "directory": os.getcwd(), "names": names}, sys.stdout)

"""Usage: streams.py [threaded]. Is captured with input unread and output unflushed."""

import ctypes
import os
import sys
import threading

import forku

release = threading.Event()
thread = threading.Thread(target=release.wait)
threaded = sys.argv[1:] == ["threaded"]
if threaded:
    thread.start()
kept = sys.stdout
sys.stdin.readline()
sys.stdin.seekable(), sys.stdout.seekable()
print("from Python")
ctypes.CDLL(None).puts(b"from C")
snapshot = forku.snapshot("warm")
release.set()
if threaded:
    thread.join()
if not snapshot:
    print(snapshot.path)
    sys.exit()

assert threaded or sys.stdout is kept
assert sys.stdout is sys.__stdout__ and sys.stdout.name == "<stdout>"
print("read", repr(sys.stdin and sys.stdin.readline()))
print("tty", sys.stdout.isatty(), "by line", sys.stdout.line_buffering)
print("seekable", sys.stdout.seekable())
if sys.argv[1:]:
    print("descriptor", os.read(int(sys.argv[1]), 64).decode())

"""inotify watches keep their numbers."""

import os
import struct

from check import checkpoint, libc, passed

IN_MODIFY, IN_CREATE = 0x2, 0x100
here = os.getcwd()
inotify = libc.inotify_init1(os.O_NONBLOCK)
os.mkdir("folder")
os.close(os.open("file", os.O_CREAT))
for _ in range(3):
    libc.inotify_rm_watch(inotify, libc.inotify_add_watch(inotify, b".", IN_CREATE))
folder = libc.inotify_add_watch(inotify, b"folder", IN_CREATE)
file = libc.inotify_add_watch(inotify, b"file", IN_MODIFY)
os.read(inotify, 4096)
checkpoint()

assert (folder, file) == (4, 5)
os.mkdir(f"{here}/folder/{os.getpid()}")
assert struct.unpack_from("iI", os.read(inotify, 4096))[0] == folder
os.truncate(f"{here}/file", 1)
assert struct.unpack_from("iI", os.read(inotify, 4096)) == (file, IN_MODIFY)
passed()

"""Unlinked files and memfds: content, holes, seals, and mappings of the same file."""

import fcntl
import mmap
import os

from check import checkpoint, fails, passed

GIB = 1 << 30
sparse = os.open("gone", os.O_RDWR | os.O_CREAT, 0o640)
reader = os.open("gone", os.O_RDONLY)
os.unlink("gone")
os.pwrite(sparse, b"start", 0)
os.pwrite(sparse, b"end", 8 * GIB)
os.read(reader, 2)
temporary = os.open(".", os.O_TMPFILE | os.O_RDWR)
os.write(temporary, b"temporary")

sealed = os.memfd_create("sealed", os.MFD_ALLOW_SEALING)
os.write(sealed, b"fixed")
SEALS = fcntl.F_SEAL_WRITE | fcntl.F_SEAL_GROW
fcntl.fcntl(sealed, fcntl.F_ADD_SEALS, SEALS)
plain = os.memfd_create("plain")
os.ftruncate(plain, 8192)
view = mmap.mmap(plain, 8192)
view[:3] = b"old"
checkpoint()

stat = os.fstat(sparse)
assert (stat.st_size, stat.st_nlink, stat.st_mode & 0o777) == (8 * GIB + 3, 0, 0o640)
assert stat.st_blocks < 1000
assert os.pread(sparse, 9, 8 * GIB - 1) == b"\0end"
os.pwrite(sparse, b"A", 2)
assert os.read(reader, 3) == b"Art" and fails("EBADF", os.write, reader, b"x")
assert os.lseek(temporary, 0, os.SEEK_CUR) == 9 and os.pread(temporary, 20, 0) == b"temporary"
assert fcntl.fcntl(sealed, fcntl.F_GET_SEALS) == SEALS and os.pread(sealed, 9, 0) == b"fixed"
assert os.readlink(f"/proc/self/fd/{sealed}") == "/memfd:sealed (deleted)"
assert fails("EPERM", fcntl.fcntl, plain, fcntl.F_ADD_SEALS, SEALS)
assert os.pread(plain, 3, 0) == b"old"
view[:3] = b"new"
assert os.pread(plain, 3, 0) == b"new"
passed()

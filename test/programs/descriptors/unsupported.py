"""Holds an io_uring, with its ring mapped, as 7, and a netlink socket as 8."""

import ctypes
import os
import socket
import sys

from check import fails, libc, passed

SYS_IO_URING_SETUP, MAP_SHARED = 425, 1
ring = libc.syscall(SYS_IO_URING_SETUP, 4, ctypes.create_string_buffer(120))
if ring < 0:
    sys.exit(print("unsupported: io_uring is not available"))
libc.mmap(None, ctypes.c_size_t(4096), 3, MAP_SHARED, ring, ctypes.c_long(0))
os.dup2(ring, 7)
os.close(ring)
with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW) as netlink:
    os.dup2(netlink.fileno(), 8)
original = os.getpid()
print("ready", flush=True)
sys.stdin.readline()
assert fails("EBADF", os.fstat, 7) == fails("EBADF", os.fstat, 8) == (os.getpid() != original)
passed()

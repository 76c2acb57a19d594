"""Pipes and FIFOs, with unread data, capacity and packet boundaries."""

import fcntl
import os

from check import checkpoint, fails, passed

big = os.pipe()
fcntl.fcntl(big[1], fcntl.F_SETPIPE_SZ, 1 << 18)
content = os.urandom(200_000)
os.write(big[1], content)
packets = os.pipe2(os.O_DIRECT | os.O_NONBLOCK)
for packet in b"one", b"two", b"three":
    os.write(packets[1], packet)
ended = os.pipe()
os.write(ended[1], b"last")
os.close(ended[1])
os.mkfifo("fifo")
fifo = os.open("fifo", os.O_RDONLY | os.O_NONBLOCK), os.open("fifo", os.O_WRONLY)
os.write(fifo[1], b"queued")
checkpoint()

assert fcntl.fcntl(big[0], fcntl.F_GETPIPE_SZ) == 1 << 18
assert os.read(big[0], 1 << 18) == content
os.write(big[1], b"again")
assert os.read(big[0], 9) == b"again"
assert [os.read(packets[0], 99) for _ in range(3)] == [b"one", b"two", b"three"]
assert fails("EAGAIN", os.read, packets[0], 1)
assert os.read(ended[0], 9) == b"last" and os.read(ended[0], 9) == b""
assert os.read(fifo[0], 99) == b"queued"
passed()

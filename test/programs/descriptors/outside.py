"""Ends whose peers are in another process: alive for the original, hung up for a copy."""

import os
import select
import socket as s

from check import checkpoint, fails, passed

listener = s.create_server(("127.0.0.1", 0))
ends = {
    "quiet": (s.create_connection(listener.getsockname()), listener.accept()[0]),
    "tcp": (s.create_connection(listener.getsockname()), listener.accept()[0]),
    "unix": s.socketpair(),
}
listener.close()
incoming, outgoing = os.pipe(), os.pipe()
original = os.getpid()
if os.fork() == 0:
    os.close(outgoing[1])
    os.read(outgoing[0], 1)
    os._exit(0)
for name, (near, far) in ends.items():
    if name != "quiet":
        far.send(b"unread")
        select.select([near], [], [])
    far.close()
os.write(incoming[1], b"unread")
os.close(incoming[1])
os.close(outgoing[0])
checkpoint()

assert ends["tcp"][0].recv(9) == ends["unix"][0].recv(9) == os.read(incoming[0], 9) == b"unread"
if os.getpid() == original:
    assert all(fails("EAGAIN", near.recv, 1, s.MSG_DONTWAIT) for near, _ in ends.values())
else:
    assert all(near.recv(1) == b"" for near, _ in ends.values())
    assert all(fails("EPIPE", ends[name][0].send, b"x") for name in ("quiet", "unix"))
    assert os.read(incoming[0], 1) == b"" and fails("EPIPE", os.write, outgoing[1], b"x")
passed()

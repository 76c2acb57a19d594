"""Socket pairs, with unread data in both directions, message boundaries and shutdowns."""

import socket as s

from check import checkpoint, fails, passed

SO_PEEK_OFF = 42
MESSAGES = [b"", b"one", b"", b"x" * 70_000, b"two"]
stream = s.socketpair()
stream[0].sendall(b"ping" * 20_000)
stream[1].sendall(b"pong")
stream[1].shutdown(s.SHUT_WR)
pairs = [s.socketpair(type=kind) for kind in (s.SOCK_DGRAM, s.SOCK_SEQPACKET)]
for near, _ in pairs:
    for message in MESSAGES:
        near.send(message)
lonely, gone = s.socketpair(type=s.SOCK_SEQPACKET)
gone.send(b"good")
gone.send(b"bye")
gone.close()
checkpoint()

assert stream[1].recv(80_000, s.MSG_WAITALL) == b"ping" * 20_000
assert stream[0].recv(9) == b"pong" and stream[0].recv(9) == b""
stream[0].send(b"still")
assert stream[1].recv(9) == b"still"
for near, far in pairs:
    assert far.getsockopt(s.SOL_SOCKET, SO_PEEK_OFF) == -1
    assert [far.recv(99_999, s.MSG_DONTWAIT) for _ in MESSAGES] == MESSAGES
    assert fails("EAGAIN", far.recv, 1, s.MSG_DONTWAIT)
    far.send(b"back")
    assert near.recv(9) == b"back"
assert [lonely.recv(9) for _ in range(3)] == [b"good", b"bye", b""]
passed()

"""Fresh, bound and listening sockets of each family, with their options."""

import os
import socket as s
import struct

from check import checkpoint, passed

OPTIONS = [
    (s.SOL_SOCKET, s.SO_REUSEADDR, 1),
    (s.SOL_SOCKET, s.SO_KEEPALIVE, 1),
    (s.SOL_SOCKET, s.SO_RCVBUF, 50_000),
    (s.SOL_SOCKET, s.SO_LINGER, struct.pack("ii", 1, 5)),
    (s.IPPROTO_TCP, s.TCP_NODELAY, 1),
    (s.IPPROTO_TCP, s.TCP_KEEPIDLE, 77),
    (s.IPPROTO_IP, s.IP_TTL, 9),
]


def bound(family, kind, address):
    sock = s.socket(family, kind)
    for option in OPTIONS if family != s.AF_UNIX and kind == s.SOCK_STREAM else []:
        sock.setsockopt(*option)
    sock.bind(address)
    return sock


def describe(sock):
    tcp = sock.family != s.AF_UNIX and sock.type == s.SOCK_STREAM
    options = [sock.getsockopt(level, name, 16) for level, name, _ in OPTIONS if tcp]
    return sock.getsockname(), sock.getsockopt(s.SOL_SOCKET, s.SO_ACCEPTCONN), options


places = [(s.AF_INET, ("127.0.0.1", 0)), (s.AF_INET6, ("::ffff:127.0.0.1", 0))]
streams = [bound(family, s.SOCK_STREAM, address) for family, address in places]
streams += [bound(s.AF_UNIX, s.SOCK_STREAM, name) for name in (os.path.abspath("unix"), "")]
os.chmod("unix", 0o640)
for listener in streams:
    listener.listen(7)
idle = bound(s.AF_INET, s.SOCK_STREAM, ("127.0.0.1", 0))
datagrams = [bound(family, s.SOCK_DGRAM, address) for family, address in places]
datagrams.append(bound(s.AF_UNIX, s.SOCK_DGRAM, os.path.abspath("datagrams")))
senders = [s.socket(receiver.family, s.SOCK_DGRAM) for receiver in datagrams]
for sender, receiver in zip(senders, datagrams):
    sender.connect(receiver.getsockname())
fresh = [s.socket(listener.family) for listener in streams]
everything = streams + datagrams + senders + fresh + [idle]
before = list(map(describe, everything))
checkpoint()

for sock, was in zip(everything, before):
    assert describe(sock) == was, (describe(sock), was)
assert os.stat(streams[2].getsockname()).st_mode & 0o777 == 0o640
for client, listener in zip(fresh, streams):
    client.connect(listener.getsockname())
    client.send(b"hello")
    assert listener.accept()[0].recv(9) == b"hello"
for sender, receiver in zip(senders, datagrams):
    sender.send(b"datagram")
    assert receiver.recv(99) == b"datagram"
passed()

"""Usage: rpc_driver.py MOUNT PID. Drives the monitor with classes that protoc made of rpc.proto."""

import errno
import os
import socket
import sys

from rpc_pb2 import Reply, Request

MAX_PACKET = 64 * 1024
mount, target = sys.argv[1], int(sys.argv[2])
monitor = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
monitor.connect(os.readlink(f"{mount}/socket"))


def exchange(packet):
    monitor.send(packet)
    return Reply.FromString(monitor.recv(MAX_PACKET))


def encode(**fields):
    return Request(**fields).SerializeToString()


def call(**fields):
    return exchange(encode(**fields))


def refused(packet, request_id, code, number):
    reply = exchange(packet)
    assert (reply.id, reply.failure.code, reply.failure.errno) == (request_id, code, number), reply
    assert reply.failure.message
    assert call(id=99, status={}).status.directory == mount


assert call(version=1, status={}).status.version == 1
ref = {"pid": target, "name": "première"}
summary = call(capture=ref).captured
assert summary.path == f"{mount}/{target}/première" and summary.present_pages > 0, summary
assert list(call(list={}).listing.snapshots) == [summary]
refused(encode(id=1, capture=ref), 1, "EXISTS", errno.EEXIST)
assert call(remove=ref).WhichOneof("result") == "done"
refused(encode(id=2, remove=ref), 2, "NOT_FOUND", errno.ENOENT)

EMPTY_FIELD_1000 = b"\xc2\x3e\x00"
refused(encode(id=3) + EMPTY_FIELD_1000, 3, "UNKNOWN_REQUEST", errno.ENOSYS)
assert exchange(encode(status={}) + EMPTY_FIELD_1000).HasField("status")
refused(encode(id=4, version=2, status={}), 4, "UNKNOWN_REQUEST", errno.ENOSYS)
refused(encode(id=5, restore={}), 5, "BAD_REQUEST", errno.EINVAL)
refused(b"\xff" * 40, 0, "BAD_REQUEST", errno.EINVAL)
refused(encode(id=6, capture=ref)[:-1], 0, "BAD_REQUEST", errno.EINVAL)
refused(encode(capture={"name": "x" * MAX_PACKET}), 0, "BAD_REQUEST", errno.EMSGSIZE)

ids = range(100, 120)
for request_id in ids:
    monitor.send(encode(id=request_id, list={}))
assert sorted(Reply.FromString(monitor.recv(MAX_PACKET)).id for _ in ids) == list(ids)

reply = call(id=7, capture_self={"name": "driver", "fd": monitor.fileno()})
assert reply.id == 7, reply
print(reply.WhichOneof("result"), *(word.decode() for word in reply.resumed.arguments))

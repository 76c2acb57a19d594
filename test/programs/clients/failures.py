"""Checks the errors of forku.snapshot(), and the options that avoid them."""

import errno
import os
import signal
import socket

import forku


def fails(code, number, name="warm", **options):
    try:
        forku.snapshot(name, **options)
    except forku.Error as error:
        assert (error.code, error.errno) == (code, number), (error.code, error)
    else:
        raise AssertionError(f"no {code}")


socket.setdefaulttimeout(1e-6)
descriptors = os.listdir("/proc/self/fd")
fails("NO_MONITOR", errno.ECONNREFUSED, mount="nowhere")
fails("BAD_REQUEST", errno.EINVAL, "a/b")
fails("BAD_REQUEST", errno.EINVAL, "\udcff")
fails("BAD_REQUEST", errno.EINVAL, "x" * 70_000)
fails("NAME_TOO_LONG", errno.ENAMETOOLONG, "x" * 256)
first = forku.snapshot("warm", replace=True)
fails("EXISTS", errno.EEXIST)
assert forku.snapshot("warm", replace=True).path == first.path

with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW) as netlink:
    fails("UNSUPPORTED", errno.EOPNOTSUPP, "netlink")
    assert forku.snapshot("netlink", drop_fds=[netlink.fileno()]).notes

# Signals interrupt the wait for the reply.
signal.signal(signal.SIGALRM, lambda *_: None)
signal.setitimer(signal.ITIMER_REAL, 0.001, 0.001)
assert not forku.snapshot("interrupted")
signal.setitimer(signal.ITIMER_REAL, 0)

forku.before_capture(lambda: fails("BUSY", errno.EBUSY, "inner"))
assert not forku.snapshot("outer")
assert os.listdir("/proc/self/fd") == descriptors
print("ok")

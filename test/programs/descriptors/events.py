"""eventfd, timerfd, signalfd, pidfd, and an epoll that watches them."""

import ctypes
import os
import select
import signal
import struct
import time

from check import checkpoint, fails, libc, passed

TFD_TIMER_ABSTIME = 1


def timer(seconds, nanos=0, flags=0):
    fd = libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK)
    assert libc.timerfd_settime(fd, flags, struct.pack("4q", 0, 0, seconds, nanos), None) == 0
    return fd


def remaining(fd):
    setting = ctypes.create_string_buffer(32)
    libc.timerfd_gettime(fd, setting)
    return struct.unpack("4q", setting)[2]


counter = os.eventfd(0, os.EFD_NONBLOCK)
os.eventfd_write(counter, 1 << 40)
semaphore = os.eventfd(2, os.EFD_SEMAPHORE)
# Before Linux 6.5 the flag cannot be seen, and the snapshot says that it is lost.
with open(f"/proc/self/fdinfo/{semaphore}") as info:
    steps = (1,) if "eventfd-semaphore" in info.read() else (1, 2)
fired, later = timer(0, 1), timer(1000)
deadline = int(time.monotonic()) + 2000
absolute = timer(deadline, flags=TFD_TIMER_ABSTIME)
select.select([fired], [], [])
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1, signal.SIGUSR2])
signals = libc.signalfd(-1, struct.pack("Q120x", 1 << signal.SIGUSR1 - 1), os.O_NONBLOCK)
own, parent = os.pidfd_open(os.getpid()), os.pidfd_open(os.getppid())
parent_pid = os.getppid()
inner, outer = select.epoll(), select.epoll()
for fd in counter, fired, later, signals, parent:
    inner.register(fd, select.EPOLLIN)
outer.register(inner.fileno(), select.EPOLLIN | select.EPOLLET)
checkpoint()

assert outer.poll(0) == [(inner.fileno(), select.EPOLLIN)]
assert {fd for fd, _ in inner.poll(0)} == {counter, fired}
assert os.eventfd_read(counter) == 1 << 40 and os.eventfd_read(semaphore) in steps
assert os.read(fired, 8) == struct.pack("Q", 1) and fails("EAGAIN", os.read, fired, 8)
assert 900 < remaining(later) < 1000
assert abs(time.monotonic() + remaining(absolute) - deadline) < 3
signal.pidfd_send_signal(own, signal.SIGUSR2)
assert inner.poll(0) == []
signal.pidfd_send_signal(own, signal.SIGUSR1)
assert inner.poll(0) == [(signals, select.EPOLLIN)]
assert os.read(signals, 128)[0] == signal.SIGUSR1
assert f"Pid:\t{parent_pid}\n" in open(f"/proc/self/fdinfo/{parent}").read()
inner.unregister(later)
passed()

"""flock, POSIX and open file description locks are held again."""

import fcntl
import os
import struct

from check import checkpoint, fails, passed

here = os.getcwd()
files = {name: os.open(name, os.O_RDWR | os.O_CREAT) for name in ("flock", "posix", "ofd")}
twin = os.dup(files["posix"])
fcntl.flock(files["flock"], fcntl.LOCK_EX)
fcntl.lockf(files["posix"], fcntl.LOCK_EX, 10, 100)
fcntl.fcntl(files["ofd"], fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", fcntl.F_RDLCK, 0, 0, 0, 0))
checkpoint()

if os.fork() == 0:
    rival = {name: os.open(f"{here}/{name}", os.O_RDWR) for name in files}
    EXCLUSIVE = fcntl.LOCK_EX | fcntl.LOCK_NB
    assert fails("EAGAIN", fcntl.flock, rival["flock"], EXCLUSIVE)
    assert fails("EAGAIN", fcntl.lockf, rival["posix"], EXCLUSIVE, 1, 109)
    fcntl.lockf(rival["posix"], EXCLUSIVE, 1, 110)
    assert fails("EAGAIN", fcntl.lockf, rival["ofd"], EXCLUSIVE)
    fcntl.lockf(rival["ofd"], fcntl.LOCK_SH | fcntl.LOCK_NB)
    os._exit(0)
assert os.wait()[1] == 0
passed()

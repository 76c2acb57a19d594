"""Files and directories: numbers, flags, offsets, and which descriptors share one."""

import os

from check import checkpoint, fails, passed

with open("data", "w") as out:
    out.write("0123456789")
first = os.open("data", os.O_RDONLY)
twin = os.dup2(first, 700, inheritable=True)
apart = os.open("data", os.O_RDWR | os.O_NONBLOCK | os.O_SYNC)
log = os.open("log", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
os.read(first, 3)
os.lseek(apart, 7, os.SEEK_SET)
os.mkdir("folder")
for index in range(2000):
    os.close(os.open(f"folder/{index}", os.O_CREAT))
listing = os.scandir("folder")
seen = [next(listing).name for _ in range(10)]
folder = os.open("folder", os.O_PATH)
os.symlink("nowhere", "link")
link = os.open("link", os.O_PATH | os.O_NOFOLLOW)
zero, null = os.open("/dev/zero", os.O_RDONLY), os.open("/dev/null", os.O_WRONLY)
status = os.open("/proc/self/status", os.O_RDONLY)
stdout = os.dup(1)
checkpoint()

assert os.read(twin, 2) == b"34" and os.read(first, 2) == b"56"
assert os.read(apart, 9) == b"789"
size = os.fstat(log).st_size
os.write(log, b"more")
assert os.fstat(log).st_size == size + 4
assert sorted(seen + [entry.name for entry in listing]) == sorted(map(str, range(2000)))
assert os.stat("7", dir_fd=folder) and fails("EBADF", os.read, folder, 1)
assert os.readlink("", dir_fd=link) == "nowhere"
assert os.read(zero, 2) == b"\0\0" and os.write(null, b"x") == 1
assert f"\nPid:\t{os.getpid()}\n" in os.read(status, 4096).decode()
assert os.path.sameopenfile(stdout, 1)
passed()

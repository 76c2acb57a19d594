"""Usage: reads_five.py FILE. Has FILE open as 5 and 6, and prints what they lead to."""

import os
import sys

fd = os.open(sys.argv[1], os.O_RDONLY)
os.dup2(fd, 5)
os.dup2(fd, 6)
os.close(fd)
print("ready", flush=True)
sys.stdin.readline()
print(*(os.read(n, 3).decode() if os.path.exists(f"/dev/fd/{n}") else "closed" for n in (5, 6, 9)))

"""Has one of most things. Each line of input changes some of them."""

import mmap
import os
import signal
import socket
import sys
import threading

log = os.open("odd\x1b[2J\nname", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
listener = socket.create_server(("127.0.0.1", 0))
counter = os.eventfd(0)
os.eventfd_write(counter, 2**64 - 2)
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
os.kill(os.getpid(), signal.SIGUSR1)
signal.setitimer(signal.ITIMER_REAL, 1000, 2.5)
region = mmap.mmap(-1, 100 * 4096)
region[0] = 1
print("ready", flush=True)
for line in sys.stdin:
    region[50 * 4096] = region[51 * 4096] = 7
    os.close(counter)
    extra = mmap.mmap(-1, 4096)
    threading.Thread(target=signal.pause, daemon=True).start()
    os.write(log, b"more")
    print("changed", flush=True)

"""Prints a number each second. It knows nothing of forku."""

import itertools
import signal
import time

signal.signal(signal.SIGPIPE, signal.SIG_DFL)
for number in itertools.count(1):
    print(number, flush=True)
    time.sleep(1)

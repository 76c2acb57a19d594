"""Prints 1, 2, 3... for ever."""

import itertools
import time

for number in itertools.count(1):
    print(number, flush=True)
    time.sleep(0.05)

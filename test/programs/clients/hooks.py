"""Prints each hook as it runs. The one that $FAIL names raises an exception."""

import os
import sys

import forku


def hook(name):
    def run():
        print(name, *sys.argv[1:])
        if os.environ.get("FAIL") == name:
            raise RuntimeError(name)

    return run


for number in (1, 2):
    forku.before_capture(hook(f"before{number}"))
    forku.after_capture(hook(f"original{number}"))
    forku.after_restore(hook(f"copy{number}"))
try:
    print("returned", bool(forku.snapshot(os.environ.get("NAME", "warm"))))
except RuntimeError as error:
    print("raised", error)
except forku.Error as error:
    print("failed", error.code)

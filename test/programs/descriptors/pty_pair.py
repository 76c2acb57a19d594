"""A pseudo-terminal with both ends in the process keeps its modes and size."""

import os
import termios
import tty

from check import checkpoint, passed

master, slave = os.openpty()
tty.setraw(slave)
termios.tcsetwinsize(master, (33, 111))
modes = termios.tcgetattr(slave)
checkpoint()

assert termios.tcgetattr(slave) == modes and termios.tcgetwinsize(slave) == (33, 111)
os.write(master, b"down")
assert os.read(slave, 9) == b"down"
os.write(slave, b"up\n")
assert os.read(master, 9) == b"up\n"
passed()

"""heap.py probe|read|write: a 1 GiB heap, of which the work uses a few pages or every byte."""

import ctypes
import sys
import zlib

from serve import serve

SIZE = 1 << 30
PAGE = 4096
ABSENT_BYTE = 0xFF

# The period is prime, so a page that is out of place changes the checksums.
heap = bytearray(range(1, 252))
heap *= SIZE // len(heap) + 1


def probe() -> str:
    return heap[:: SIZE // 4].hex()


def read_all() -> str:
    return f"{heap.find(ABSENT_BYTE)} {zlib.crc32(heap[::PAGE])}"


def write_all() -> str:
    before = probe()
    ctypes.memset((ctypes.c_char * len(heap)).from_buffer(heap), ABSENT_BYTE, len(heap))
    return f"{before} {zlib.crc32(heap[::PAGE])}"


serve({"probe": probe, "read": read_all, "write": write_all}[sys.argv[1]])

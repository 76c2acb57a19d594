"""Warm starts: a program captures itself once, and each copy carries on from there.

    import pandas, forku            # slow, once
    if forku.snapshot("warm"):      # false in the original, true in each copy
        main(sys.argv[1:])          # execu sn/PID/warm ARG...
"""

from __future__ import annotations

import ctypes
import errno
import fcntl
import io
import os
import socket
import struct
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

__all__ = ["Error", "Snapshot", "after_capture", "after_restore", "before_capture", "snapshot"]

_Hook = TypeVar("_Hook", bound=Callable[[], object])
_Message = defaultdict[int, list[Any]]

# Field numbers of rpc.proto, and protobuf's wire types.
_VERSION, _STATUS, _REMOVE, _CAPTURE_SELF = 2, 9, 12, 17
_FAILURE, _SPILLED, _CAPTURED, _RESUMED = 2, 3, 10, 17
_STATUS_DIRECTORY, _SUMMARY_PATH, _SUMMARY_NOTES = 3, 3, 13
_VARINT, _FIXED64, _BYTES, _FIXED32 = 0, 1, 2, 5
_MAX_PACKET = 64 * 1024
_PR_SET_PTRACER = 0x59616D61
# In a copy the connection displaces the foster's descriptor, so it avoids those that shells use.
_CONNECTION_FD = 48

_libc = ctypes.CDLL(None)
_capturing = threading.Lock()
_before_capture: list[Callable[[], object]] = []
_after_capture: list[Callable[[], object]] = []
_after_restore: list[Callable[[], object]] = []


class Error(OSError):
    """A failure of forku. `code`, such as "EXISTS" or "NO_MONITOR", is stable."""

    def __init__(self, number: int, message: str, code: str = "SYSTEM") -> None:
        super().__init__(number, message)
        self.code = code


@dataclass(frozen=True)
class Snapshot:
    """The result of snapshot(): false in the original, true in a copy."""

    path: str
    is_copy: bool
    notes: tuple[str, ...] = ()
    """What will not come back as it was. Only the original is told."""

    def __bool__(self) -> bool:
        return self.is_copy


def before_capture(hook: _Hook) -> _Hook:
    """Runs `hook` before each capture, the last registered first. An exception cancels it."""
    _before_capture.append(hook)
    return hook


def after_capture(hook: _Hook) -> _Hook:
    """Runs `hook` in the original once the capture has succeeded or failed."""
    _after_capture.append(hook)
    return hook


def after_restore(hook: _Hook) -> _Hook:
    """Runs `hook` in each copy, once it has its own arguments, environment and stdio."""
    _after_restore.append(hook)
    return hook


def snapshot(
    name: str,
    *,
    mount: str | os.PathLike[str] | None = None,
    replace: bool = False,
    drop_fds: Iterable[int] = (),
) -> Snapshot:
    """Captures this process as MOUNT/PID/NAME, and returns in the original and in each copy.

    `replace` first removes a snapshot of that name. `drop_fds` are left out. Raises Error.
    """
    label, dropped = os.fsencode(name), b"".join(_field(3, fd) for fd in drop_fds)
    if not _capturing.acquire(blocking=False):
        raise Error(errno.EBUSY, "this process is being captured already", "BUSY")
    hooks: list[Callable[[], object]] = []
    try:
        with _connect(mount or os.environ.get("FORKU_MOUNT")) as monitor:
            status = _decode(_call(monitor, _STATUS, b"")[_STATUS][0])
            path = f"{os.fsdecode(status[_STATUS_DIRECTORY][0])}/{os.getpid()}/{name}"
            if not _peer(monitor)[0]:  # It is outside our PID namespace, and knows another PID.
                if replace:
                    message = "cannot replace a snapshot from inside a PID namespace"
                    raise Error(errno.EOPNOTSUPP, message, "UNSUPPORTED")
                path = ""
            for hook in _before_capture[::-1]:
                hook()
            hooks = _after_capture
            if replace:
                _remove(monitor, label)
            reply = _capture(monitor, _field(1, label) + _field(2, monitor.fileno()) + dropped)
        if reply[_RESUMED]:
            hooks = []
            _become_copy(_decode(reply[_RESUMED][0]))
            hooks = _after_restore
            return Snapshot(path, True)
        summary = _decode(reply[_CAPTURED][0])
        notes = tuple(note.decode() for note in summary[_SUMMARY_NOTES])
        return Snapshot(os.fsdecode(summary[_SUMMARY_PATH][0]), False, notes)
    finally:
        _capturing.release()
        for hook in hooks[:]:
            hook()


def _remove(monitor: socket.socket, name: bytes) -> None:
    try:
        _call(monitor, _REMOVE, _field(1, os.getpid()) + _field(2, name))
    except Error as error:
        if error.code != "NOT_FOUND":
            raise


def _capture(monitor: socket.socket, call: bytes) -> _Message:
    for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__):
        with suppress(AttributeError, ValueError):  # It is None, or closed.
            stream.flush()
    _libc.fflush(None)
    # Without Yama this fails, and is not needed.
    _libc.prctl(_PR_SET_PTRACER, ctypes.c_ulong(_peer(monitor)[0]), 0, 0, 0)
    try:
        return _call(monitor, _CAPTURE_SELF, call)
    finally:
        _libc.prctl(_PR_SET_PTRACER, ctypes.c_ulong(0), 0, 0, 0)


def _become_copy(resumed: _Message) -> None:
    arguments, environment = resumed[1], resumed[2]
    sys.argv[1:] = map(os.fsdecode, arguments)
    _libc.clearenv()  # C code may have set variables that os.environ does not know.
    for key in list(os.environb):
        with suppress(OSError):
            del os.environb[key]
    for key, equals, value in (entry.partition(b"=") for entry in environment):
        if key and equals:
            os.environb.setdefault(key, value)
    time.tzset()
    for fd, name in enumerate(("stdin", "stdout", "stderr")):
        old = getattr(sys, f"__{name}__")
        new = _reopen(fd, name, old)
        setattr(sys, f"__{name}__", new)
        if getattr(sys, name) is old:
            setattr(sys, name, new)
    for generator in ("random", "numpy.random"):
        if sys.modules.get(generator):
            sys.modules[generator].seed()


def _reopen(fd: int, name: str, old: Any) -> Any:
    """A standard stream as the interpreter would open it now: nothing buffered or remembered."""
    # In place, so that loggers and the like follow; but not while a thread may be using it.
    alone = len(sys._current_frames()) == 1

    def renew(kind: Any, stream: Any, *arguments: object) -> Any:
        stream = stream if alone and type(stream) is kind else kind.__new__(kind)
        stream.__init__(*arguments)
        return stream

    reads, buffer = name == "stdin", getattr(old, "buffer", None)
    mode, unbuffered = "r" if reads else "w", getattr(old, "write_through", False)
    try:
        raw = io.FileIO(fd, mode, closefd=False)
    except OSError:  # The copy was started with it closed.
        return None
    raw.name = f"<{name}>"
    kind = io.BufferedReader if reads else io.BufferedWriter
    buffer = raw if unbuffered and not reads else renew(kind, buffer, raw)
    encoding, errors = getattr(old, "encoding", None), getattr(old, "errors", None)
    by_line = not unbuffered and (name == "stderr" or raw.isatty())
    text = renew(io.TextIOWrapper, old, buffer, encoding, errors, "\n", by_line, unbuffered)
    text.mode = mode
    return text


def _connect(mount: str | os.PathLike[str] | None) -> socket.socket:
    remedy = "start one with forku monitor"
    try:
        return _dial(os.readlink(os.path.join(mount or "sn", "socket")))
    except OSError as error:
        if mount and error.errno in (errno.EACCES, errno.EPERM):
            raise Error(errno.EACCES, f"{mount} belongs to another user", "NOT_PERMITTED") from None
        if mount:
            message = f"no monitor is running on {mount}; {remedy}"
            raise Error(errno.ECONNREFUSED, message, "NO_MONITOR") from error
    directory, running = f"/tmp/forku-{os.geteuid()}", []
    with suppress(KeyError, OSError):  # After su, the variable may still name the other user's.
        if os.lstat(base := os.environ["XDG_RUNTIME_DIR"]).st_uid == os.geteuid():
            directory = os.path.join(base, "forku")
    with ExitStack() as unused, suppress(FileNotFoundError, PermissionError):
        for entry in os.listdir(directory):
            with suppress(OSError):
                if entry.endswith(".sock"):
                    running.append(unused.enter_context(_dial(os.path.join(directory, entry))))
        if len(running) == 1:
            unused.pop_all()
            return running[0]
    if running:
        message = f"{len(running)} monitors are running; choose one with mount= or FORKU_MOUNT"
        raise Error(errno.EINVAL, message, "BAD_REQUEST")
    raise Error(errno.ECONNREFUSED, f"no monitor is running; {remedy}", "NO_MONITOR")


def _dial(path: str) -> socket.socket:
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as first:
        first.setblocking(True)
        first.connect(path)
        if _peer(first)[1] != os.geteuid():
            raise PermissionError(errno.EACCES, "it is another user's monitor")
        lowest = min(_CONNECTION_FD, os.sysconf("SC_OPEN_MAX") // 2)
        monitor = socket.socket(fileno=fcntl.fcntl(first, fcntl.F_DUPFD_CLOEXEC, lowest))
    monitor.setblocking(True)  # Whatever socket.setdefaulttimeout() says.
    return monitor


def _peer(monitor: socket.socket) -> tuple[int, ...]:
    """Its pid, uid and gid."""
    ucred = struct.Struct("iII")
    return ucred.unpack(monitor.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, ucred.size))


def _call(monitor: socket.socket, call: int, body: bytes) -> _Message:
    request = _field(_VERSION, 1) + _field(call, body)
    if len(request) > _MAX_PACKET:
        raise Error(errno.EINVAL, "the request is over 64 KiB", "BAD_REQUEST")
    with suppress(ConnectionError):  # A monitor that refuses us leaves its reason to be read.
        monitor.send(request, socket.MSG_NOSIGNAL)
    try:
        packet, files, _, _ = socket.recv_fds(monitor, _MAX_PACKET, 1)
    except ConnectionResetError:  # Reported once, ahead of what had been sent.
        packet, files, _, _ = socket.recv_fds(monitor, _MAX_PACKET, 1)
    if not packet:
        raise Error(errno.ECONNREFUSED, "the monitor went away", "NO_MONITOR")
    reply = _decode(packet)
    if reply[_SPILLED]:
        if not files:
            raise Error(errno.EMFILE, "no descriptor is free for the monitor's reply")
        with open(files[0], "rb") as file:
            file.seek(0)
            reply = _decode(file.read())
    if reply[_FAILURE]:
        code, number, message = map(_decode(reply[_FAILURE][0]).__getitem__, (1, 2, 3))
        raise Error(number[0] if number else errno.EIO, message[0].decode(), code[0].decode())
    return reply


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _varint(value >> 7)


def _field(number: int, value: int | bytes) -> bytes:
    if isinstance(value, int):
        return _varint(number << 3 | _VARINT) + _varint(value)
    return _varint(number << 3 | _BYTES) + _varint(len(value)) + value


def _decode(data: bytes) -> _Message:
    """The values of each field of a protobuf message, by number."""
    stream = io.BytesIO(data)

    def varint() -> int:
        byte = stream.read(1)[0]
        return byte if byte < 0x80 else byte & 0x7F | varint() << 7

    fields: _Message = defaultdict(list)
    while stream.tell() < len(data):
        number, kind = divmod(varint(), 8)
        value = {_FIXED64: 8, _FIXED32: 4}.get(kind) or varint()
        fields[number].append(value if kind == _VARINT else stream.read(value))
    return fields

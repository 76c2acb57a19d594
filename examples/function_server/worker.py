"""Serves one HTTP request with a function, and exits. Usage: worker.py FUNCTION.py

The connection arrives as a descriptor, over the Unix socket that is stdin.
"""

import os
import signal
import socket
import sys
import traceback
from collections.abc import Callable
from http import HTTPStatus
from importlib import import_module
from io import BufferedReader
from pathlib import Path
from types import ModuleType
from typing import NoReturn
from urllib.parse import parse_qsl

Function = Callable[[dict[str, str], bytes], str]

DEADLINE_SECONDS = 30
MAX_LINE = 8192
MAX_BODY = 16 << 20


def load(path: Path) -> ModuleType:
    # A worker is one of many, and has no use for a pool of threads of its own.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    sys.path.insert(0, str(path.resolve().parent))
    return import_module(path.stem)


def read_request(stream: BufferedReader) -> tuple[dict[str, str], bytes]:
    """The query and the body. Raises ValueError."""
    _method, target, _version = stream.readline(MAX_LINE).decode().split()
    length = 0
    while header := stream.readline(MAX_LINE).strip():
        name, _, value = header.lower().partition(b":")
        if name == b"transfer-encoding":
            raise ValueError("a body needs a Content-Length")
        if name == b"content-length":
            length = int(value)
    if not 0 <= length <= MAX_BODY:
        raise ValueError(f"a body has at most {MAX_BODY} bytes")
    return dict(parse_qsl(target.partition("?")[2])), stream.read(length)


def answer(function: Function, stream: BufferedReader) -> tuple[HTTPStatus, str]:
    try:
        query, body = read_request(stream)
    except ValueError as error:
        return HTTPStatus.BAD_REQUEST, f"bad request: {error}\n"
    try:
        return HTTPStatus.OK, function(query, body)
    except Exception:
        traceback.print_exc()
        return HTTPStatus.INTERNAL_SERVER_ERROR, "the function failed\n"


def respond(connection: socket.socket, status: HTTPStatus, text: str) -> None:
    body = text.encode()
    head = (
        f"HTTP/1.1 {status.value} {status.phrase}\r\nContent-Length: {len(body)}\r\n"
        "Content-Type: text/plain; charset=utf-8\r\nConnection: close\r\n\r\n"
    )
    connection.sendall(head.encode() + body)
    connection.shutdown(socket.SHUT_WR)


def serve_one(function: Function) -> NoReturn:
    server = socket.socket(fileno=sys.stdin.fileno())
    # There is none if the server has ended.
    for descriptor in socket.recv_fds(server, 1, 1)[1]:
        signal.alarm(DEADLINE_SECONDS)
        with socket.socket(fileno=descriptor) as connection, open(os.dup(descriptor), "rb") as file:
            respond(connection, *answer(function, file))
    sys.stdout.flush()
    os._exit(0)  # Tearing down the interpreter would write to most of its shared pages.


if __name__ == "__main__":
    serve_one(load(Path(sys.argv[1])).handle)

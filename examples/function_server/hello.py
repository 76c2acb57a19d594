"""A function for server.py. Its counter shows that every request has a process of its own."""

import os

requests = 0


def handle(query: dict[str, str], body: bytes) -> str:
    global requests
    requests += 1
    name = query.get("name") or body.decode() or "world"
    return f"Hello, {name}. This is request {requests} of process {os.getpid()}.\n"

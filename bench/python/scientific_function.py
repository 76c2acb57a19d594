"""The scientific workload, as a function for examples/function_server."""

from scientific import analyse


def warm_up() -> None:
    analyse()


def handle(query: dict[str, str], body: bytes) -> str:
    return analyse()

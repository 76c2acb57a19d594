"""An asyncio HTTP server that numbers its answers. Prints its port."""

import asyncio
import itertools

numbers = itertools.count(1)


async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    path = (await reader.readuntil(b"\r\n\r\n")).split()[1]
    if path == b"/plain":
        number = next(numbers)
    else:  # These look the running loop up, which Python does by process id.
        await asyncio.sleep(0.001)  # Exercises the loop's timers,
        number = await asyncio.to_thread(next, numbers)  # its executor and its wake-up socket.
    writer.write(b"HTTP/1.0 200 OK\r\n\r\n%d %s" % (number, path))
    writer.close()
    await writer.wait_closed()
    print("answered", flush=True)


async def main() -> None:
    server = await asyncio.start_server(answer, "127.0.0.1", 0)
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


asyncio.run(main())

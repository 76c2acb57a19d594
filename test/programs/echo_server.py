"""Listens, captures itself with ./forku.sh, then echoes one connection. Prints its port."""

import os
import socket

with socket.create_server(("127.0.0.1", 0)) as listener:
    print(listener.getsockname()[1], flush=True)
    os.system(f"./forku.sh {os.getpid()} snap")
    print("serving", flush=True)
    connection, _ = listener.accept()
    with connection:
        while data := connection.recv(4096):
            connection.sendall(data)

"""relay.py PYTHON SCRIPT: let the job server run SCRIPT, and exit with the script's status.

The relay sends the server its output streams, its folder and its environment. It runs `PYTHON SCRIPT` itself if there
is no server, or if the job has several threads: the server's libraries were loaded with one. It imports only the
standard library, so that it starts at once.
"""

import json
import os
import socket
import sys


def main() -> int:
    command, connection = sys.argv[1:], socket.socket(socket.AF_UNIX)
    try:
        if os.environ.get("OMP_NUM_THREADS") != "1" or len(command) != 2:
            raise OSError
        connection.connect(os.environ["PGVARMION_SERVER"])
        socket.send_fds(connection, [b"j"], [1, 2])
        connection.sendall(json.dumps([command[1], os.getcwd(), dict(os.environ)]).encode() + b"\n")  # noqa: PTH109
    except OSError:
        os.execvp(command[0], command)
    connection.settimeout(0.2)
    while os.getppid() == int(os.environ["PGVARMION_PARENT"]):
        try:
            status = connection.recv(1)
        except TimeoutError:
            continue
        except OSError:
            break
        if not status:
            print("error: The job was killed, perhaps for lack of memory. Try fewer --cores.", file=sys.stderr)
        return status[0] if status else 1
    return 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)

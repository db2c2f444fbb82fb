"""Partitions without privileges: members call each other through a proxy that can hold bytes back.

The proxy learns who calls from /proc, so it needs to know nothing of the protocol.
"""

import os
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from programs import HOST, connect

CHUNK_SIZE = 1 << 16


def socket_name(local_port: int, remote_port: int) -> str | None:
    for line in Path("/proc/net/tcp").read_text().splitlines()[1:]:
        fields = line.split()
        if fields[1].endswith(f":{local_port:04X}") and fields[2].endswith(f":{remote_port:04X}"):
            return f"socket:[{fields[9]}]"
    return None


def holds(pid: int, name: str | None) -> bool:
    with suppress(OSError):  # The process may end, and its files close, meanwhile.
        for descriptor in Path(f"/proc/{pid}/fd").iterdir():
            with suppress(OSError):
                if os.readlink(descriptor) == name:
                    return True
    return False


class Proxy:
    """Its threads end with the connections, and the listeners with `close`."""

    def __init__(self, pids: Callable[[], dict[int, int]]) -> None:
        self.pids = pids  # Of the running members.
        self.listeners: list[socket.socket] = []
        self.isolated: int | None = None
        self.changed = threading.Condition()

    def front(self, member: int, address: str) -> str:
        """Returns the address at which the others are to call this member."""
        listener = socket.create_server((HOST, 0))
        self.listeners.append(listener)
        threading.Thread(target=self.accept, args=(listener, member, address), daemon=True).start()
        return f"{HOST}:{listener.getsockname()[1]}"

    def isolate(self, member: int | None) -> None:
        with self.changed:
            self.isolated = member
            self.changed.notify_all()

    def close(self) -> None:
        self.isolate(None)
        while self.listeners:
            with self.listeners.pop() as listener:
                listener.shutdown(socket.SHUT_RDWR)

    def accept(self, listener: socket.socket, member: int, address: str) -> None:
        with suppress(OSError):
            while True:
                arguments = (listener.accept()[0], member, address)
                threading.Thread(target=self.serve, args=arguments, daemon=True).start()

    def serve(self, caller: socket.socket, member: int, address: str) -> None:
        with caller, suppress(OSError), connect(address) as callee:
            callee.settimeout(None)
            name = socket_name(caller.getpeername()[1], caller.getsockname()[1])
            ends = {member, *(one for one, pid in self.pids().items() if holds(pid, name))}
            back = threading.Thread(target=self.copy, args=(callee, caller, ends), daemon=True)
            back.start()
            self.copy(caller, callee, ends)
            back.join()

    def copy(self, source: socket.socket, sink: socket.socket, ends: set[int]) -> None:
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                chunk = source.recv(CHUNK_SIZE)
                with self.changed:
                    self.changed.wait_for(lambda: self.isolated not in ends)
                if not chunk:
                    break
                sink.sendall(chunk)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

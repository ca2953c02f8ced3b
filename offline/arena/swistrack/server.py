"""SwisTrack's TCP server. Sending only queues, so no client can hold up the tracking."""

import queue
import selectors
import socket
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from swarmscope.core.errors import InputError
from swarmscope.offline.arena.swistrack import nmea

MOST_CLIENTS = 32
_BACKLOG_BYTES = 8 * 2**20  # per client; beyond it, that client misses whole frames
_MOST_NAMES = 32
_FAREWELL_S = 2.0
_CONTROLS = {"START", "STOP", "RUN", "STEP", "RELOADCONFIGURATION"}
Message = tuple[str, bytes]  # a name, and one or more sentences of that name


@dataclass
class _Client:
    reader: nmea.Reader = field(default_factory=nmea.Reader)
    wanted: Sequence[str] = ()  # empty for everything
    backlog: bytearray = field(default_factory=bytearray)
    listening: bool = True  # False once it has closed its own half
    has_spoken: bool = False


class Server:
    def __init__(self, host: str, port: int) -> None:
        try:
            self._listener = socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
            )
        except OSError as error:
            raise InputError(
                f"Cannot listen on {host} port {port} ({error.strerror}). Give another --serve or --host."
            ) from error
        self.port: int = self._listener.getsockname()[1]
        self.commands: queue.Queue[list[str]] = queue.Queue(100_000)
        self._clients: dict[socket.socket, _Client] = {}
        self._lock, self._closing_s = threading.Lock(), float("inf")
        self._bell, self._ringer = socket.socketpair()
        for each in (self._listener, self._bell, self._ringer):
            each.setblocking(False)
        self._thread = threading.Thread(target=self._run, name="swistrack", daemon=True)
        self._thread.start()

    @property
    def has_clients(self) -> bool:
        return bool(self._clients)

    def send(self, *messages: Message) -> None:
        """A client gets all of them that it wants, or if it is too far behind, none."""
        with self._lock:
            for client in self._clients.values():
                if len(client.backlog) < _BACKLOG_BYTES:
                    client.backlog += b"".join(
                        data for name, data in messages if not client.wanted or name in client.wanted
                    )
        with suppress(OSError):
            self._ringer.send(b"!")

    def say(self, name: str, *fields: object) -> None:
        self.send((name, nmea.sentence(name, *fields)))

    def close(self) -> None:
        self._closing_s = time.monotonic() + _FAREWELL_S
        self.send()
        self._thread.join()
        for each in (*self._clients, self._listener, self._bell, self._ringer):
            each.close()

    def _run(self) -> None:
        while time.monotonic() < self._closing_s:
            if self._closing_s < float("inf") and not any(
                client.backlog for client in self._clients.values()
            ):
                return
            with selectors.PollSelector() as selector:
                for each in (self._listener, self._bell):
                    selector.register(each, selectors.EVENT_READ)
                for link, client in self._clients.items():
                    if wanted := selectors.EVENT_READ * client.listening | selectors.EVENT_WRITE * bool(
                        client.backlog
                    ):
                        selector.register(link, wanted, link)
                for key, ready in selector.select(0.2):
                    if key.data is not None:
                        self._serve(key.data, ready)
                        continue
                    with suppress(OSError):
                        self._bell.recv(2**16) if key.fileobj is self._bell else self._accept()

    def _accept(self) -> None:
        link, _ = self._listener.accept()
        if len(self._clients) >= MOST_CLIENTS:
            # One that has closed its half may be long gone, and only sending would tell.
            if (
                quiet := next((k for k, client in self._clients.items() if not client.listening), None)
            ) is None:
                link.close()
                return
            self._drop(quiet)
        link.setblocking(False)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with self._lock:
            self._clients[link] = _Client()

    def _drop(self, link: socket.socket) -> None:
        with self._lock:
            self._clients.pop(link, None)
        link.close()

    def _serve(self, link: socket.socket, ready: int) -> None:
        if (client := self._clients.get(link)) is None:
            return
        try:
            if ready & selectors.EVENT_READ and client.listening:
                data = link.recv(4096)
                if not client.has_spoken and data.startswith((b"POST ", b"GET ")):
                    raise ConnectionError("a web page must not steer an experiment")
                client.listening, client.has_spoken = bool(data), True
                for name, *fields in client.reader.feed(data):
                    self._obey(client, name, fields)
            if ready & selectors.EVENT_WRITE:
                with self._lock:
                    del client.backlog[: link.send(client.backlog)]
        except BlockingIOError:
            return
        except OSError:
            self._drop(link)

    def _obey(self, client: _Client, name: str, fields: list[str]) -> None:
        if name == "SUBSCRIBE":
            client.wanted = [wanted for wanted in fields[:_MOST_NAMES] if wanted]
        elif name == "BROADCAST":
            self.say(*(fields if any(fields[:1]) else ["BROADCAST_EMPTY_MESSAGE"]))
        elif name in _CONTROLS:
            with suppress(queue.Full):
                self.commands.put_nowait([name, *fields])

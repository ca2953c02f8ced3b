"""An object in a process of its own, where it can hold the GIL, hang or crash without harming the parent."""

import os
import pickle
import socket
import struct
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

_SIZE = struct.Struct("<Q")


class ChildEnded(Exception):
    """The process has died, or was killed."""


class ChildProcess:
    """A child process that hosts one object. It ends if its parent is killed, and passes exceptions back.

    There are two connections (`lane`), so that one call can be made while another waits.
    """

    def __init__(self, environment: Mapping[str, str] | None = None) -> None:
        pairs = [socket.socketpair() for _ in range(2)]
        self._lanes = [(near, threading.Lock()) for near, _ in pairs]
        far_ends = [far.fileno() for _, far in pairs]
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *map(str, far_ends)],
                stdin=subprocess.DEVNULL,
                pass_fds=far_ends,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1", **(environment or {})},
                start_new_session=True,  # Ctrl-C is for the parent
            )
        finally:
            for _, far in pairs:
                far.close()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def make(self, new_object: Callable[..., object], *arguments: object) -> None:
        """Create the hosted object, replacing any earlier one. `new_object` must be importable."""
        self._ask(0, new_object, arguments)

    def call(self, method: str, *arguments: object, lane: int = 0) -> Any:
        return self._ask(lane, method, arguments)

    def _ask(self, lane: int, what: object, arguments: tuple[object, ...]) -> Any:
        link, turn = self._lanes[lane]
        with turn:
            try:
                _send(link, (what, arguments))
                answer, error = _receive(link)
            except (EOFError, OSError):
                self._process.kill()
                raise ChildEnded(f"its process ended with status {self._process.wait()}") from None
        if error is not None:
            raise error
        return answer

    def kill(self) -> None:
        self._process.kill()
        with suppress(subprocess.TimeoutExpired):  # the kernel may hold it in a device's driver
            self._process.wait(2)

    def __del__(self) -> None:
        for link, _ in self._lanes:
            link.close()


def _send(link: socket.socket, message: object) -> None:
    """Send a pickle with its arrays out of band, so that the GIL is free while an image is copied."""
    arrays: list[pickle.PickleBuffer] = []
    parts = [memoryview(pickle.dumps(message, 5, buffer_callback=arrays.append))]
    parts += [array.raw() for array in arrays]
    link.sendall(b"".join(_SIZE.pack(size) for size in (len(parts), *map(len, parts))))
    for part in parts:
        link.sendall(part)


def _receive(link: socket.socket) -> Any:
    (count,) = _SIZE.unpack(_read(link, _SIZE.size))
    sizes = _SIZE.iter_unpack(_read(link, count * _SIZE.size))
    pickled, *arrays = [_read(link, size) for (size,) in sizes]
    return pickle.loads(pickled, buffers=arrays)


def _read(link: socket.socket, size: int) -> bytearray:
    data, done = bytearray(size), 0
    while done < size:
        if not (count := link.recv_into(memoryview(data)[done:], flags=socket.MSG_WAITALL)):
            raise EOFError
        done += count
    return data


class _Host:
    """The child's side."""

    def __init__(self) -> None:
        self._object: object = None

    def serve(self, descriptor: int) -> None:
        link = socket.socket(fileno=descriptor)
        try:
            while True:
                _send(link, self._answer(*_receive(link)))
        except (EOFError, ConnectionError):
            os._exit(0)
        except BaseException:
            sys.excepthook(*sys.exc_info())
            os._exit(1)

    def _answer(self, what: Any, arguments: tuple[object, ...]) -> tuple[object, Exception | None]:
        try:
            if isinstance(what, str):
                return getattr(self._object, what)(*arguments), None
            self._object = what(*arguments)
            return None, None
        except Exception as error:
            # Unpickling a vendor's exception class would load its library into the parent.
            is_plain = type(error).__module__.partition(".")[0] in ("builtins", "swarmscope")
            return None, error if is_plain else RuntimeError(repr(error))


if __name__ == "__main__":
    host = _Host()
    threading.Thread(target=host.serve, args=(int(sys.argv[2]),)).start()
    host.serve(int(sys.argv[1]))

"""How the command starts its child process and its workers, hears from them, and ends them."""

import contextlib
import os
import pickle
import select
import signal
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from multiprocessing.connection import Connection
    from multiprocessing.context import ForkContext, SpawnContext

_LENGTH_BYTES = 8  # that come before each message

Send = Callable[[Any], None]


class Child(Protocol):
    """A process that runs `work(given, send)` as the leader of a process group of its own."""

    def poll(self, seconds: float) -> bool:
        """Whether `receive` has something to return or to raise, after waiting at most so long."""

    def receive(self) -> Any:
        """The next thing that it sent. Raises EOFError if it has closed its pipe."""

    def is_running(self) -> bool: ...

    def end(self) -> None:
        """Kill it and its group."""


def start(work: Callable[[Any, Send], None], given: Any) -> Child:
    return _Forked(work, given) if sys.platform == "linux" else _Spawned(work, given)


class _Forked:
    """A child made by a bare fork, which spares a short command the import of multiprocessing."""

    def __init__(self, work: Callable[[Any, Send], None], given: Any) -> None:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()  # or else the child would hold a copy of what is waiting
        self._pipe, writer = os.pipe()
        watched, self._held = os.pipe()  # nothing is sent: it closes when this process ends
        self._pid = os.fork()
        if self._pid:
            os.close(writer)
            os.close(watched)
            return
        try:
            os.close(self._pipe)
            os.close(self._held)
            os.setpgid(0, 0)
            _end_group_on_close(watched)
            with open(writer, "wb") as pipe:

                def send(message: Any) -> None:
                    data = pickle.dumps(message)
                    pipe.write(len(data).to_bytes(_LENGTH_BYTES) + data)
                    pipe.flush()

                work(given, send)
        except Exception as error:  # such as a dependency that fails to import
            sys.excepthook(type(error), error, error.__traceback__)
        finally:
            os._exit(0)  # the frames above belong to the parent

    def poll(self, seconds: float) -> bool:
        return bool(select.select([self._pipe], [], [], seconds)[0])

    def receive(self) -> Any:
        return pickle.loads(self._read(int.from_bytes(self._read(_LENGTH_BYTES))))

    def _read(self, count: int) -> bytearray:
        data = bytearray()
        while len(data) < count:
            if not (chunk := os.read(self._pipe, count - len(data))):
                raise EOFError
            data += chunk
        return data

    def is_running(self) -> bool:
        # Left unreaped, the child keeps its number from going to another process group.
        return os.waitid(os.P_PID, self._pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None

    def end(self) -> None:
        os.kill(self._pid, signal.SIGKILL)
        _end_group(self._pid)
        os.waitpid(self._pid, 0)
        os.close(self._pipe)
        os.close(self._held)


def _end_group_on_close(pipe: int) -> None:
    """Have Linux kill this process group once the pipe has no writer, even inside a long call."""
    if sys.platform == "linux":
        import fcntl

        fcntl.fcntl(pipe, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(pipe, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(pipe, fcntl.F_SETFL, os.O_ASYNC)
        if select.select([pipe], [], [], 0)[0]:  # it had closed already
            os._exit(1)


class _Spawned:
    def __init__(self, work: Callable[[Any, Send], None], given: Any) -> None:
        context = process_context()
        self._receiver, sender = context.Pipe(duplex=False)
        self._process = context.Process(target=_lead, args=(work, given, sender))
        self._process.start()
        sender.close()

    def poll(self, seconds: float) -> bool:
        return self._receiver.poll(seconds)

    def receive(self) -> Any:
        return self._receiver.recv()

    def is_running(self) -> bool:
        return self._process.is_alive()

    def end(self) -> None:
        self._process.kill()
        if os.name == "posix" and self._process.pid:
            _end_group(self._process.pid)
        self._process.join()
        self._receiver.close()


def _lead(work: Callable[[Any, Send], None], given: Any, sender: "Connection") -> None:
    if os.name == "posix":
        os.setpgid(0, 0)
    work(given, sender.send)


def _end_group(leader: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def process_context() -> "ForkContext | SpawnContext":
    import multiprocessing

    if sys.platform == "linux":
        return multiprocessing.get_context("fork")
    return multiprocessing.get_context("spawn")

"""Background processes that a later command can find again, and stop without hitting another."""

import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

_STOP_S = 150


class ToolError(Exception):
    """Says what is wrong and how to mend it."""


class Background:
    def __init__(self, folder: Path, name: str) -> None:
        self.name = name
        self.log = folder / f"{name}.log"
        self._identity = folder / f"{name}.pid"

    def start(self, command: Sequence[str | Path], environment: Mapping[str, str] | None = None) -> None:
        self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.log.open("w") as log:
            child = psutil.Popen(
                command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )
        # Process ids are used again, so the start time is kept with it.
        self._identity.write_text(f"{child.pid} {child.create_time()}")

    def process(self) -> psutil.Process | None:
        with suppress(FileNotFoundError, psutil.NoSuchProcess):
            pid, started = self._identity.read_text().split()
            process = psutil.Process(int(pid))
            # Its first thread can be a zombie while the others still hold its ports.
            has_ended = process.status() == psutil.STATUS_ZOMBIE and process.num_threads() == 1
            if abs(process.create_time() - float(started)) < 2 and not has_ended:
                return process
        return None

    def wait_until(self, ready: Callable[[], bool], timeout_s: float = 120) -> None:
        deadline = time.monotonic() + timeout_s
        while not ready():
            if self.process() is None or time.monotonic() > deadline:
                ending = "\n".join(self.log.read_text().splitlines()[-15:])
                raise ToolError(f"{self.name} did not get ready. {self.log} ends:\n{ending}")
            time.sleep(0.2)

    def stop(self, kill: bool = False) -> bool:
        """False if it was not running."""
        process = self.process()
        if process:
            process.kill() if kill else process.terminate()
            deadline = time.monotonic() + _STOP_S
            while self.process():
                if time.monotonic() > deadline:
                    process.kill()
                time.sleep(0.05)
        self._identity.unlink(missing_ok=True)
        return process is not None


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def require_free(port: int, variable: str) -> None:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        raise ToolError(f"Port {port} is in use. Choose another with {variable}.") from None

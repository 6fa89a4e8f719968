"""Bytes from another program, for formats that only it can read."""

import subprocess
from typing import IO, cast

from entrosketch.sources.byte_stream import ByteStream


class ProgramOutput(ByteStream):
    """What a process writes to the pipe of its standard output. Closing it ends the process."""

    def __init__(self, name: str, process: subprocess.Popen[bytes]) -> None:
        super().__init__(name)
        self._process = process
        self._output = cast(IO[bytes], process.stdout)

    def _wait(self, seconds: float) -> bool:
        return True

    def progress(self) -> float | None:
        return None

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._output.close()

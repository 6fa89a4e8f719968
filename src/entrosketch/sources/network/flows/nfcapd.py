"""The binary files of nfcapd, which its own `nfdump` turns into text."""

import os
import shutil
import subprocess
import tempfile
from contextlib import closing

from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions, Source
from entrosketch.sources.byte_stream import ByteStream, ProgramOutput
from entrosketch.sources.network.nfdump import NfdumpSource
from entrosketch.sources.text.stream import TextStream

# The columns of `-o csv` differ between versions, and its times are local and in whole seconds.
# So the fields are spelled out, under that format's older names. The duration stands in for the
# end, whose milliseconds version 1.7.1 prints wrongly.
_COLUMNS = "ts,td,sa,da,sp,dp,pr,flg,ipkt,ibyt,opkt,obyt,in,out,sas,das,ra"
_FORMAT = "fmt:%tsr,%td,%sa,%da,%sp,%dp,%pr,%flg,%ipkt,%ibyt,%opkt,%obyt,%in,%out,%sas,%das,%ra"
_LONGEST_COMPLAINT = 400


class _Dumped(ProgramOutput):
    """What nfdump prints of a file, as CSV."""

    def __init__(self, program: str, stream: ByteStream) -> None:
        self._complaints = tempfile.TemporaryFile()  # noqa: SIM115 - `close` does
        # nfdump seeks, so whatever is not a file on this machine is first copied to one.
        with closing(
            ByteStream.random_access(stream) if stream.remote else stream.random_access()
        ) as file:
            process = subprocess.Popen(
                [program, "-q", "-N", "-6", "-r", "/dev/stdin", "-o", _FORMAT],
                stdin=file.fileno(),
                stdout=subprocess.PIPE,
                stderr=self._complaints,
            )
        super().__init__(stream.name, process)
        self._ahead = f"{_COLUMNS}\n".encode()

    def _fetch(self, limit: int) -> bytes:
        while padded := self._output.read(limit):
            if not padded.startswith(b"No match") and (text := padded.translate(None, b" ")):
                return text
        status = self._process.wait()
        # Given a damaged file, nfdump prints a complaint but exits with 0.
        complaint = os.pread(self._complaints.fileno(), _LONGEST_COMPLAINT, 0)
        if status or complaint.strip():
            cause = " ".join(complaint.decode(errors="replace").split()) or f"status {status}"
            raise InputError(
                f"{self.name}: nfdump cannot read all of it; it may be damaged, still being "
                f"written, or from a newer nfcapd ({cause})"
            )
        return b""

    def close(self) -> None:
        super().close()
        self._complaints.close()


def open_stream(stream: ByteStream, options: ReadOptions) -> Source:
    if not (program := shutil.which("nfdump")):
        raise InputError(
            f"{stream.name}: this is an nfcapd file, which only nfdump can read. Install that, as "
            "with `apt install nfdump`, or give the output of `nfdump -r FILE -o csv` instead"
        )
    with closing(stream):
        dumped = _Dumped(program, stream)
    options = ReadOptions(
        delimiter=",", header=True, nulls=options.nulls, skip_bad=options.skip_bad
    )
    try:
        source = NfdumpSource(TextStream(dumped, options, check_binary=False), options)
    except BaseException:
        dumped.close()
        raise
    source.format = "nfcapd"
    return source

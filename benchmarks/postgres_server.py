"""A PostgreSQL server of our own, which listens only on a socket in its own folder."""

import os
import pwd
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

PORT = 5544  # part of the socket's name; not the usual one, so that it must be said


def programs() -> Path | None:
    """Debian keeps the server's programs off the PATH."""
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), shutil.which("initdb")]
    return found[0] and Path(found[0]).resolve().parent


@contextmanager
def running_postgres(*settings: str) -> Iterator[str]:
    """Yields a URL for the user `owner`. Every other user needs a password."""
    # A socket's path must be short, and within the reach of the server's user.
    with tempfile.TemporaryDirectory(prefix="pg") as folder:
        user = {}
        if os.geteuid() == 0:  # the server refuses to run as root
            nobody = pwd.getpwnam("nobody")
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
            user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        clean = {name: value for name, value in os.environ.items() if not name.startswith("PG")}

        def run(program: str, *arguments: str) -> None:
            command = [programs() / program, "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, env=clean, check=True, capture_output=True, **user)

        run("initdb", "-U", "owner", "-E", "UTF8", "--locale=C", "--no-sync", "-A", "trust")
        data = Path(folder, "data")
        (data / "pg_hba.conf").write_text("local all owner trust\nlocal all all password\n")
        own = "listen_addresses = ''", f"unix_socket_directories = '{folder}'", f"port = {PORT}"
        (data / "postgresql.auto.conf").write_text("\n".join([*own, "fsync = off", *settings]))
        run("pg_ctl", "start", "--wait", "--log", "log")
        try:
            yield f"postgresql://owner@{quote(folder, safe='')}:{PORT}/postgres"
        finally:
            run("pg_ctl", "stop", "--wait", "--mode", "immediate")

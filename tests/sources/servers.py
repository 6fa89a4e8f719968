"""One loopback server for a folder's files: as a web site, an S3 bucket and a Google one."""

import json
import os
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape

BUCKET = "bucket"
_STAMP = "2024-01-01T00:00:00.000Z"


def confining_environment(address):
    """Dummy keys and explicit endpoints, and no way left to an instance's metadata service."""
    host = address.removeprefix("http://")
    return {
        **dict.fromkeys(
            ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "STORAGE_EMULATOR_HOST"), address
        ),
        **dict.fromkeys(("AWS_EC2_METADATA_SERVICE_ENDPOINT", "AWS_METADATA_ENDPOINT"), address),
        **dict.fromkeys(("GCE_METADATA_ROOT", "GCE_METADATA_HOST"), host),
        **dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"), os.devnull),
        **dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), "dummy"),
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_GCE_CHECK": "true",
        "AWS_REGION": "us-east-1",
        "no_proxy": "*",
    }


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_HEAD(self):
        self.do_GET()

    def do_GET(self):
        url = urlsplit(self.path)
        path, query = unquote(url.path), dict(parse_qsl(url.query))
        self.server.logins.append(self.headers.get("Authorization"))
        google = re.fullmatch(rf"/storage/v1/b/{BUCKET}(/o)?(?:/(.*))?", path)
        key = (google[2] or "") if google else path.removeprefix(f"/{BUCKET}").lstrip("/")
        file = self.server.root / key
        if self.server.script:
            status, headers = self.server.script.pop(0)
            if status:  # or else it hangs up
                self._send(status, b"", headers=headers)
        elif self.server.refusal:
            self._send(self.server.refusal, b"")
        elif not key:
            listing = self._google_listing if google else self._s3_listing
            self._send(200, listing(*self._listed(query)).encode())
        elif key.endswith("/") or not file.is_file():
            self._send(404, b"")
        elif google and query.get("alt") != "media":
            self._send(200, json.dumps(self._about(key)).encode())
        else:
            self._send_file(file)

    def _listed(self, query):
        root, prefix = self.server.root, query.get("prefix", "")
        keys = sorted(str(path.relative_to(root)) for path in root.rglob("*") if path.is_file())
        keys = [
            key for key in keys if key.startswith(prefix) and key > query.get("start-after", "")
        ]
        deep = [key for key in keys if query.get("delimiter") and "/" in key[len(prefix) :]]
        folders = {key[: key.index("/", len(prefix)) + 1] for key in deep}
        return [key for key in keys if key not in deep], sorted(folders)

    def _about(self, key):
        size = (self.server.root / key).stat().st_size
        return {
            "bucket": BUCKET,
            "name": key,
            "size": str(size),
            "generation": "1",
            "updated": _STAMP,
        }

    def _google_listing(self, keys, folders):
        return json.dumps(
            {"name": BUCKET, "items": list(map(self._about, keys)), "prefixes": folders}
        )

    def _s3_listing(self, keys, folders):
        parts = [
            f"<Contents><Key>{escape(key)}</Key><Size>{self._about(key)['size']}</Size>"
            f"<LastModified>{_STAMP}</LastModified></Contents>"
            for key in keys
        ]
        parts += [f"<CommonPrefixes><Prefix>{escape(f)}</Prefix></CommonPrefixes>" for f in folders]
        count = f"<KeyCount>{len(parts)}</KeyCount>"
        return f"<ListBucketResult>{count}{''.join(parts)}</ListBucketResult>"

    def _send_file(self, file):
        content, server = file.read_bytes(), self.server
        headers = {"ETag": f'"{file.stat().st_mtime_ns}"', "x-goog-generation": "1"}
        headers["Last-Modified"] = "Mon, 01 Jan 2024 00:00:00 GMT"
        asked = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        start, end = 0, len(content)
        if ranged := asked and server.ranges:
            start = int(asked[1]) if asked[1] else max(end - int(asked[2]), 0)
            end = min(end, int(asked[2]) + 1) if asked[1] and asked[2] else end
            if start >= len(content):
                return self._send(416, b"")
            headers["Content-Range"] = f"bytes {start}-{end - 1}/{len(content)}"
        # Nothing past `breaks_at` ever arrives.
        sent = content[start : min(end, server.breaks_at or end)]
        self._send(206 if ranged else 200, sent, end - start, headers)
        if self.command == "GET":
            server.sent += len(sent)
            server.after_get()

    def _send(self, status, body, length=None, headers=()):
        self.send_response(status)
        for name, value in dict(headers).items():
            self.send_header(name, value)
        if self.server.lengths:
            self.send_header("Content-Length", str(len(body) if length is None else length))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)


class Server(ThreadingHTTPServer):
    def serve(self, root):
        """Start afresh, with these files and no faults."""
        self.root, self.sent, self.logins = root, 0, []
        self.script = []  # the status and headers of the next answers
        self.ranges = self.lengths = True
        self.breaks_at = self.refusal = None
        self.after_get = lambda: None

    def handle_error(self, *_):
        """A client may hang up in the middle of a response."""

    @property
    def address(self):
        return f"http://127.0.0.1:{self.server_port}"


@contextmanager
def running():
    with Server(("127.0.0.1", 0), _Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()

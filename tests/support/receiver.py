"""A receiver of webhooks on loopback, which can be down, refuse, redirect or answer a byte at a time."""

import contextlib
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Receiver:
    """Its port is reserved from the start, and refuses connections until `listen`."""

    def __init__(self):
        self.received, self.status, self.headers = [], 204, {}
        self.drips = False
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                receiver.received.append((self.headers, self.rfile.read(int(self.headers["Content-Length"]))))
                if receiver.drips:
                    return self.drip()
                self.send_response(receiver.status)
                for name, value in {"Content-Length": "0", **receiver.headers}.items():
                    self.send_header(name, value)
                return self.end_headers()

            def drip(self):
                with contextlib.suppress(OSError):
                    for byte in b"HTTP/1.1 204 No Content\r\n\r\n":
                        self.wfile.write(bytes([byte]))
                        time.sleep(1)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler, bind_and_activate=False)
        self._server.server_bind()
        self._thread = threading.Thread(target=self._server.serve_forever, args=(0.02,))
        self.url = f"http://127.0.0.1:{self._server.server_port}/hook"

    def listen(self):
        self._server.server_activate()
        self._thread.start()
        return self

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self._thread.is_alive():
            self._server.shutdown()
        self._server.server_close()

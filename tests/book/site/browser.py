"""A headless Chromium, and a server on this computer for it to read from."""

import os
import shutil
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

from playwright.sync_api import sync_playwright

DESKTOP, PHONE = {"width": 1400, "height": 900}, {"width": 380, "height": 800}


class Handler(SimpleHTTPRequestHandler):
    def log_message(self, *args):
        """The checks report failed requests themselves."""

    def do_GET(self):
        if self.path == "/favicon.ico":  # browsers ask for this unbidden
            self.send_response(204)
            self.end_headers()
        else:
            super().do_GET()


@contextmanager
def serve(folder):
    """Yield the address at which the folder is served."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


@contextmanager
def chromium():
    """Yield a browser that can resolve no names, so that the site has to work offline."""
    names = [os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome"]
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        raise RuntimeError("Install Chromium (Debian: apt install chromium), or set CHROMIUM to the path of Chrome.")
    flags = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=flags) as browser:
        yield browser

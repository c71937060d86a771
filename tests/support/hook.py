"""A notification block whose messages come to a server of the test's own."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer


@contextmanager
def notifications(site):
    """Yields what it has received. It fails from the second message on."""
    received = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
            self.send_response(200 if len(received) == 1 else 404)
            self.end_headers()

    hook = HTTPServer(("127.0.0.1", 0), Hook)
    threading.Thread(target=hook.serve_forever, daemon=True).start()
    block = (
        "from prefect.blocks.notifications import MattermostWebhook as B;"
        f"B(hostname='127.0.0.1', port={hook.server_port}, token='t', "
        "secure=False).save('planners', overwrite=True)"
    )
    site.cli("-c", block, program="python")
    site.environment["CROSSDOCK_NOTIFICATION_BLOCK"] = "mattermost-webhook/planners"
    try:
        yield received
    finally:
        hook.shutdown()

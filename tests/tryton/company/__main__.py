"""This runs in Tryton's own environment.

python company NEW.sqlite          sets up the company
python company COPY.sqlite serve   serves it on loopback, and takes lines of "FUNCTION DATE"
"""

import json
import logging
import os
import socket
import sys
import threading
from datetime import date
from io import BytesIO
from pathlib import Path

DATABASE = Path(sys.argv[1]).resolve()
os.environ |= {"TRYTOND_DATABASE__PATH": str(DATABASE.parent), "TRYTOND_DATABASE__URI": "sqlite://"}

import mishaps  # noqa: E402
import work  # noqa: E402
from proteus import config  # noqa: E402


def serve():
    from trytond.application import app
    from werkzeug.serving import make_server

    def with_lost_replies(environ, start_response):
        body = environ["wsgi.input"].read(int(environ["CONTENT_LENGTH"]))
        environ["wsgi.input"] = BytesIO(body)
        with busy:
            reply = list(app(environ, start_response))
        work.done["logins"] += b"common.db.login" in body
        if b".create<" in body and mishaps.replies_to_lose:
            mishaps.replies_to_lose.pop()
            environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        return reply

    logging.disable(logging.ERROR)
    server = make_server("127.0.0.1", 0, with_lost_replies)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"http://127.0.0.1:{server.port}/{DATABASE.stem}/"


settings, busy = config.set_trytond(f"sqlite:///{DATABASE.stem}"), threading.Lock()
settings.skip_warning = True
if len(sys.argv) == 2:
    work.set_up(settings)
    sys.exit()
print(json.dumps({"url": serve(), "password": work.PASSWORD}), flush=True)
for command in sys.stdin:
    name, day = command.split()
    today = date.fromisoformat(day)
    settings.pool.get("ir.date").today = classmethod(lambda *_, today=today, **__: today)
    with busy:
        print(json.dumps((vars(work) | vars(mishaps))[name](today)), flush=True)

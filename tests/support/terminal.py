"""A person at a terminal, who answers one question."""

import os
import pty
import select
import subprocess

from support.site import BIN


def at_terminal(site, answer, *arguments):
    """Run a command on a pty. Return its status, standard output, and what it asked, if it did."""
    ours, theirs = pty.openpty()
    options = {"env": os.environ | site.environment, "cwd": site.folder, "stdout": subprocess.PIPE}
    command = [BIN / "crossdock", *map(str, arguments)]
    with subprocess.Popen(command, stdin=theirs, stderr=theirs, **options) as process:
        shown = question = b""
        try:
            while process.poll() is None:
                if select.select([ours], [], [], 0.2)[0]:
                    shown += os.read(ours, 65536)
                elif not question and b"[y/N] " in shown:
                    question = shown
                    assert shown.endswith(b"[y/N] "), "the spinner still runs"
                    assert not site.sql("select from pg_locks where locktype = 'advisory'")
                    os.write(ours, answer.encode())
        finally:
            process.kill()
            os.close(ours), os.close(theirs)
        return process.returncode, process.stdout.read(), question.decode()

import os
import subprocess
import sys

LOOP = """
import resource, signal, sys
from crossdock_core.compiled import compiled
if sys.argv[1:]:  # a disk that takes no more
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
def double(x):
    return 2 * x
print(compiled(double)(21))
"""


def test_a_cache_that_is_full_or_damaged_is_skipped(tmp_path):
    def run(*arguments):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, script, *arguments], env=environment)

    (script := tmp_path / "loop.py").write_text(LOOP)
    assert run("full") == run() == b"42\n"
    [index] = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert run() == b"42\n"

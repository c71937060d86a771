"""`make schema` runs this to write sql/schema.sql, which shows what the migrations add up to."""

import re
import subprocess

from crossdock_core.db.connection import Database
from crossdock_core.db.embedded import binaries, throwaway_postgres
from crossdock_core.db.migrate import migrate


def dumped_schema(url: str) -> str:
    command = [str(binaries() / "pg_dump"), "--schema-only", "--no-owner", url]
    dump = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    statements = re.sub(r"(?m)^(--|SET |SELECT pg_catalog|\\(un)?restrict ).*\n", "", dump)
    title = (
        "-- Generated from the migrations by `make schema`. It is for reading, and is never run."
    )
    return re.sub(r"\n{3,}", "\n\n", f"{title}\n\n{statements}").rstrip() + "\n"


if __name__ == "__main__":
    with throwaway_postgres() as server:
        migrate(Database(server.url))
        print(dumped_schema(server.url), end="")

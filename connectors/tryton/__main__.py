"""`crossdock-tryton [DATE]` makes one run. It exits 1 if anything needs a person."""

import os
import sys
from datetime import date

import psycopg


def main() -> None:
    try:
        from .run import synchronise
        from .session import Stop, logged_in
    except ImportError:
        sys.exit("The connector needs Crossdock's `tryton` extra. Install it.")
    for name in ("CROSSDOCK_DATABASE_URL", "TRYTON_URL"):
        if not os.environ.get(name):
            sys.exit(f"Set {name}. docs/erp.md lists the connector's settings.")
    try:
        today = date.fromisoformat(sys.argv[1]) if sys.argv[1:] else None
    except ValueError:
        sys.exit("Usage: crossdock-tryton [YYYY-MM-DD]. The default is today in Tryton's company.")
    try:
        with logged_in(os.environ):
            problems = synchronise(os.environ["CROSSDOCK_DATABASE_URL"], today)
    except Stop as error:
        problems = [str(error)]
    except psycopg.Error as error:  # a complaint about the URL would repeat its password
        reason = error.diag.message_primary or type(error).__name__
        problems = [
            f"Postgres says: {reason}. Check CROSSDOCK_DATABASE_URL, and its login's roles."
        ]
    sys.exit("\n".join(problems) or 0)


if __name__ == "__main__":
    main()

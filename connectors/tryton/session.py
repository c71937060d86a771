"""One login lasts a whole run, on a connection that never sends a write twice."""

import re
import xmlrpc.client
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from http.client import HTTPException
from types import SimpleNamespace
from typing import Any
from urllib.parse import unquote, urlsplit

from proteus import Model, config

TIMEOUT_SECONDS = 120
_READS = re.compile(rb"<methodName>[\w.]+\.(search|read|fields_get|default_get|on_change\w*)<")


class Stop(Exception):
    """Nothing can be done in this run. The message has no password."""


def _transport(is_secure: bool, headers: list[tuple[str, str]]) -> xmlrpc.client.Transport:
    base: Any = xmlrpc.client.SafeTransport if is_secure else xmlrpc.client.Transport

    class Careful(base):  # type: ignore[misc]
        def make_connection(self, host: Any) -> Any:
            connection = super().make_connection(host)
            connection.timeout = TIMEOUT_SECONDS
            return connection

        def send_headers(self, connection: Any, usual: list[tuple[str, str]]) -> None:
            super().send_headers(connection, [*usual, *headers])

        def request(self, host: Any, handler: str, body: bytes, verbose: bool = False) -> Any:
            if _READS.search(body[:300]):
                return super().request(host, handler, body, verbose)
            self.close()  # a fresh connection needs no second try, which Python would make
            return self.single_request(host, handler, body, verbose)

    transport: xmlrpc.client.Transport = Careful(use_builtin_types=True)
    return transport


@contextmanager
def logged_in(settings: Mapping[str, str]) -> Iterator[None]:
    """`TRYTON_URL` is a server's, or a database's to run Tryton in this process."""
    url = urlsplit(settings["TRYTON_URL"])
    if not url.scheme.startswith("http"):
        config.set_trytond(settings["TRYTON_URL"])
        _require_company(settings.get("TRYTON_COMPANY"))
        yield
        return
    user = settings.get("TRYTON_USER") or unquote(url.username or "")
    password = settings.get("TRYTON_PASSWORD") or unquote(url.password or "")
    path = url.path.rstrip("/").removesuffix("/rpc")
    address = f"{url.scheme}://{url.netloc.rpartition('@')[2]}{path}/rpc/"
    headers: list[tuple[str, str]] = []  # proteus puts its session here
    options = {"transport": _transport(url.scheme == "https", headers), "headers": headers}
    try:
        with config.set_xmlrpc_session(address, user, password, **options) as session:
            # proteus would ask for this long list again with each model.
            session.server.system = SimpleNamespace(
                listMethods=cache(session.server.system.listMethods)
            )
            _require_company(settings.get("TRYTON_COMPANY"))
            yield
    except (OSError, HTTPException, xmlrpc.client.Error) as error:
        raise Stop(
            f"Tryton at {address} says: {reason_of(error)}. Check TRYTON_URL, TRYTON_USER and "
            "TRYTON_PASSWORD, and that the login is in the groups Purchase and Stock."
        ) from None


def _require_company(wanted: str | None) -> None:
    """Tryton counts only the current company's moves, so any other would report no stock."""
    companies = Model.get("company.company")
    current = config.get_config().context.get("company")
    name = companies(current).rec_name if current else None
    if not name or (name != wanted if wanted else len(companies.find([])) > 1):
        raise Stop(
            f"The login's current company is {name or 'none'}, and TRYTON_COMPANY is "
            f"{wanted or 'not set'}. Make both the company that owns the stock."
        )


def reason_of(error: Exception) -> str:
    if isinstance(error, xmlrpc.client.ProtocolError):
        return f"{error.errcode} {error.errmsg}"
    text = error.faultString if isinstance(error, xmlrpc.client.Fault) else str(error)
    return (text.strip() or type(error).__name__).partition("\n")[0].rstrip(".")

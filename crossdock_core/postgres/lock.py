"""Runs, loads and releases take turns."""

from crossdock_core.postgres.connection import Transaction
from crossdock_core.progress import progress


def lock_planner(transaction: Transaction) -> None:
    """The lock ends with the transaction, also if the process or the connection dies."""
    transaction.run("wait_patiently")
    if not transaction.run("try_lock_planner").scalar_one():
        progress("Waiting for another run to finish")
        transaction.run("lock_planner")

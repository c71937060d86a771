"""The Prefect flows and the command line are the two ways into Crossdock from outside Python."""

import gc


def collect_rarely() -> None:
    """Spare the second that it takes to search the imports' million lasting objects for garbage."""
    gc.set_threshold(200_000, 50)

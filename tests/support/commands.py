"""The commands that write, by name, to be run in a process that may be killed."""

import os

from crossdock_core import CrossdockError
from crossdock_core.db.connection import Database
from crossdock_core.db.inputs.undo import undo_load
from crossdock_core.desk.edits import edit
from crossdock_core.desk.exchange import exchange
from crossdock_core.desk.review import apply_review
from support import faulty_planner


def run(site, name, argument):
    {
        "load": lambda: site.load(argument),
        "misload": lambda: site.load(*argument),
        "undo": lambda: undo_load(Database(site.url)),
        "plan": lambda: site.plan(argument, horizon_days=7),
        "edit": lambda: edit(site.settings(), *argument, "a reason"),
        "apply": lambda: apply_review(site.settings(), argument),
        "release": site.release,
        "exchange": lambda: exchange(site.settings(), site.folder),
        "count": lambda: exchange(site.settings(), site.folder),
    }[name]()


def run_with_fault(site, name, argument, fault, at, home):
    """Whether it got through, and its calls."""
    os.environ.update(site.environment)
    with faulty_planner.armed(getattr(faulty_planner, fault), at, home) as calls:
        try:
            run(site, name, argument)
        except CrossdockError:
            return False, next(calls) - 1
        return True, next(calls) - 1

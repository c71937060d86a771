"""A whole run in this thread, with no Prefect: for checks and dry runs."""

from collections.abc import Sequence

from crossdock_core.db.run.crew import Call, Parking, Reply, position
from crossdock_core.db.run.job import Share, Summary, run_crew
from crossdock_core.db.run.publish import Outcome
from crossdock_core.db.run.request import Request
from crossdock_core.db.run.run import Run, open_run
from crossdock_core.inputs.settings import Settings
from crossdock_core.progress import StageRunner, progress


def run_here(settings: Settings, request: Request) -> Outcome:
    with open_run(settings, request, StageRunner()) as run:
        return run.finish(plan_here(run))


def plan_here(run: Run) -> list[Summary]:
    parking, summaries, all_crews = Parking(run.context), [], run.crews()

    def spread(shares: Sequence[Share], calls: tuple[Call, ...]) -> list[Reply]:
        replies = []
        for share in shares:
            progress(position(share.number, all_crews, calls))
            replies.append(parking.take_steps(run.databases, run.job, share, calls, StageRunner()))
        return replies

    for shares in all_crews:
        if len(shares) == 1:
            progress(position(shares[0].number, all_crews))
            summaries.append(
                run_crew(run.databases, run.job, shares[0], run.context, StageRunner())
            )
        else:
            summaries.append(run.lead(shares, spread, StageRunner()))
            parking.clear()
    return summaries

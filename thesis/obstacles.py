"""Why some runs are no test of a claim. Each function gives None if they are one."""

from .run import Run

# The thesis's L1 gets about six writes from this many updates.
MIN_UPDATES = 1000


def never_full(*runs: Run, cache: str = "l1") -> str | None:
    if all(run[f"{cache}_filled"] for run in runs):
        return None
    return f"{cache.upper()} never filled, so these runs show only how it fills."


def few_updates(updates: int) -> str | None:
    return None if updates >= MIN_UPDATES else f"{updates:,} updates are too few to judge by."


def little_churn(*runs: Run) -> str | None:
    """For a claim about what updates do to a full L1."""
    return never_full(*runs) or few_updates(runs[0]["updates"])

"""Why a claim does not hold. Each function gives a cause only if the runs show it, and otherwise None."""

from collections.abc import Callable

from .experiments import Pair, Results, Victims
from .page import percent
from .run import Run, ratio


def idle_share(run: Run) -> float:
    return float(run["l1_idle_entries"] / max(1, run["l1_entries"]))


def traffic_is_spread_wide(best_fixed: Run, entries: int, limit: float) -> str | None:
    """For a miss ratio that is over `limit`. `entries` is the size of `best_fixed`'s L1, or of both its caches."""
    misses = best_fixed.misses if entries == best_fixed["l1_size"] else best_fixed["l2_miss_ratio"]
    if misses <= limit:
        return None
    return (
        f"the traffic is spread over too many entries. Even the best unchanging {entries:,}, chosen in hindsight, "
        f"miss {percent(misses)} of the traffic of Table 5.2."
    )


def victims_depend_on_traffic(results: Results, holds: Callable[[Victims], bool]) -> str | None:
    """For a claim about LTHD's victims that the same code bears out on the control."""
    lthd, random, heap = results.victims
    if not holds(results.steady_control):
        return None
    cause = "the traffic. On the steady control, the same code bears the claim out."
    if idle_share(lthd) > max(0.01, idle_share(heap)):
        cause += (
            f" LTHD is offered only the entries that are hit, so it cannot find idle ones. Here {idle_share(lthd):.0%} "
            f"of L1 ends idle under LTHD, {idle_share(random):.0%} with random victims "
            f"and {idle_share(heap):.0%} with the heap."
        )
    if (gain := 1 - ratio(heap.misses, random.misses)) < 0.1:
        cause += f" And the victim matters little here: the heap saves only {max(0, gain):.1%} of random's misses."
    return cause


def merging_gains_little(best_fixed: Pair, factor: float) -> str | None:
    """For a gain of CFCA over PFCA that is under `factor`."""
    if not best_fixed.cfca.misses or (gain := best_fixed.pfca.misses / best_fixed.cfca.misses) >= factor:
        return None
    return (
        "the table and the traffic, and not the policy. The entries that CFCA merges are seldom busy together. "
        f"On the traffic of Table 5.2, with the best unchanging L1 of {best_fixed.cfca['l1_size']:,} entries, "
        f"PFCA misses only {gain:.2f} times as much."
    )


def updates_are_even(run: Run) -> str | None:
    """For route writes to L1 that are more than in the thesis, where updates spare the busy routes."""
    of_writes, of_entries = ratio(run["l1_route_writes"], run["dram_route_writes"]), run["l1_entries"] / run["entries"]
    if of_writes < of_entries / 3:
        return None
    return (
        f"these updates hardly spare the busy routes. L1 has {percent(of_entries)} of the entries, "
        f"and gets {percent(of_writes)} as many route writes as the whole table."
    )


def too_few_entries_qualify(run: Run) -> str | None:
    """For a cache that never fills, though it takes every entry that reaches its low threshold."""
    if run["l1_filled"] and run["l2_filled"]:
        return None
    return (
        f"the traffic is too thin. It reaches only {run['l1_entries'] + run['l2_entries']:,} entries, and "
        f"{run['l1_installs']:,} have had the 15 hits in a minute that L1 asks for."
    )


def new_entries_keep_coming(heap: Run, l1_limit: float, l2_limit: float) -> str | None:
    """For a rate of installs that is over a limit."""
    l1, l2 = heap.installs_per_million("l1"), heap.installs_per_million("l2")
    if l1 <= l1_limit and l2 <= l2_limit:
        return None
    return f"the traffic, and not LTHD's victims. With the heap, a million packets still bring {l1:.1f} and {l2:.1f}."


def moves_outnumber_updates(cfca: Run, faqs: Run) -> str | None:
    """For a full L1 that gets more writes than a whole aggregated table."""
    filling, seconds = cfca["l1_size"], max(1e-9, cfca["seconds"])
    moves = cfca["l1_installs"] - filling + cfca["l1_evictions"]
    if filling + moves < faqs["tcam_writes"]:
        return None
    reason = "traffic moves more entries than the updates change" if moves > faqs["tcam_writes"] else "the run is short"
    return (
        f"{reason}. Filling L1 takes {filling:,} writes, once. Traffic then makes {moves / seconds:.1f} a second, "
        f"where the thesis has 1.7. FAQS makes {faqs['tcam_writes'] / seconds:.1f}."
    )

"""Section 4.6: PFCA with an L1 of 20,000 entries and an L2 of 40,000."""

from collections.abc import Callable

from . import causes
from .experiments import CONTROL_DRIFT, CONTROL_HOSTS, CONTROL_L1, Results, Tunings, Victims
from .obstacles import little_churn, never_full
from .page import Claim, Page, beside, percent
from .run import Line, Run, ratio, thinned

NAMES = ("LTHD", "random", "heap")


def write(page: Page, results: Results) -> None:
    page.heading("Chapter 4: PFCA")
    page.text("L1 has 20,000 entries and L2 40,000. In each table, the thesis's number is in brackets beside ours.")
    misses(page, results)
    controls(page, results)
    sizes(page, results.victims.lthd)
    installs(page, results)
    route_writes(page, results.victims.lthd)
    tuning(page, results)


def full_installs(run: Run) -> int:
    return run.growth_since_full("l1", "l1_installs")


def victim_claim(results: Results, text: str, test: str, holds: Callable[[Victims], bool], found: str) -> Claim:
    cause = causes.victims_depend_on_traffic(results, holds)
    return Claim("4.6.3", text, holds(results.victims), test, found, cause, never_full(*results.victims))


def misses(page: Page, results: Results) -> None:
    published = [(0.175, 0.015), (0.248, 0.015), (0.177, 0.017)]
    rows = []
    for number, name, run, (l1, l2) in zip((8, 9, 10), NAMES, results.victims, published, strict=True):
        page.subheading(f"Figure 4.{number}: misses per 100,000 packets, with {name} victims")
        ours = {"L1 misses": run.miss_line("l1"), "L2 misses": run.miss_line("l2")}
        theirs = {"The thesis's mean for L1": run.level_line(l1), "and for L2": run.level_line(l2)}
        page.plot("% of routed packets", ours | theirs)
        rows.append([name, beside(percent(run.misses), f"{l1}%"), beside(percent(run["l2_miss_ratio"]), f"{l2}%")])
    page.table(["Victims", ">L1 misses", ">L2 misses"], rows)

    lthd, random, heap = results.victims
    page.claim(
        Claim(
            "4.6.3",
            "An L1 with 3.3% of the routes misses 0.175% of the packets.",
            lthd.misses <= 2 * 0.00175,
            "at most twice that.",
            f"it has {percent(lthd['tcam_ratio'])} of the routes, and misses {percent(lthd.misses)}.",
            causes.traffic_is_spread_wide(results.best_fixed.pfca, 20_000, 2 * 0.00175),
            obstacle=never_full(lthd),
        )
    )
    page.claim(
        victim_claim(
            results,
            "LTHD misses 29% less than random victims.",
            "at least half that saving.",
            lambda runs: runs.lthd.misses <= 0.855 * runs.random.misses,
            f"LTHD has {ratio(lthd.misses, random.misses):.2f} times random's misses.",
        )
    )
    page.claim(
        victim_claim(
            results,
            "LTHD misses slightly less than the heap.",
            "no more than the heap.",
            lambda runs: runs.lthd.misses <= runs.heap.misses,
            f"LTHD has {ratio(lthd.misses, heap.misses):.2f} times the heap's misses.",
        )
    )


def controls(page: Page, results: Results) -> None:
    page.subheading("Two controls: is it the traffic, or this implementation?")
    page.text(
        "A wrong victim costs only the hits that bring it back, so the choice matters only if many of L1's entries "
        f"reach the threshold. The controls are synthetic, and made so: {CONTROL_HOSTS:,} destinations with Zipf "
        f"exponent 1, a million packets a second, an L1 of {CONTROL_L1:,} and an L2 of half that. "
        "In the second, "
        f"{CONTROL_DRIFT} destinations are replaced each second. An entry is idle if it had no hit in the last minute."
    )
    workloads = {
        "this page's traffic": results.victims,
        "steady control": results.steady_control,
        "drifting control": results.drifting_control,
    }
    rows = [
        [workload, name, percent(run.misses), f"{full_installs(run):,}", f"{causes.idle_share(run):.0%}"]
        for workload, runs in workloads.items()
        for name, run in zip(NAMES, runs, strict=True)
    ]
    page.table(["Traffic", "Victims", ">L1 misses", ">Installs into the full L1", ">Idle at the end"], rows)


def sizes(page: Page, run: Run) -> None:
    page.subheading("Figure 4.11: the sizes of L1, L2 and the full FIB")
    levels = {"L1": "l1_entries", "L2": "l2_entries", "full FIB": "dram_entries"}
    page.plot("entries", {name: run.line(key) for name, key in levels.items()})
    growth = ratio(run["entries"], run["routes"])
    page.claim(
        Claim(
            "4.3.2",
            "Prefix extension makes 1.41 entries of each route.",
            abs(growth / 1.41 - 1) <= 0.2,
            "within a fifth of that.",
            f"{run['routes']:,} routes become {run['entries']:,} entries, or {growth:.2f} each.",
        )
    )

    def filling(cache: str) -> tuple[bool, str]:
        if not (points := run.since_full(cache)):
            return False, f"{cache.upper()} never fills."
        lowest = min(point[f"{cache}_entries"] for point in points) / run[f"{cache}_size"]
        holds = points[0]["seconds"] <= 300 and lowest >= 0.97
        return (
            holds,
            f"{cache.upper()} fills in {points[0]['seconds']:.1f} s, and then is never below {lowest:.2%}.",
        )

    (l1_holds, l1), (l2_holds, l2) = filling("l1"), filling("l2")
    page.claim(
        Claim(
            "4.6.3",
            "The low thresholds fill both caches quickly.",
            l1_holds and l2_holds,
            "each fills within five minutes, and stays 97% full.",
            f"{l1} {l2}",
            causes.too_few_entries_qualify(run),
        )
    )


def installs(page: Page, results: Results) -> None:
    page.subheading("Figure 4.12: installs into the full L1, each with its eviction")

    def line(run: Run) -> Line:
        points = run.since_full("l1")
        return thinned([(point["seconds"], point["l1_installs"] - points[0]["l1_installs"]) for point in points])

    page.plot("installs so far", {name: line(run) for name, run in zip(NAMES, results.victims, strict=True)})
    lthd, random, heap = results.victims
    found = (
        f"LTHD makes {full_installs(lthd):,}, random {full_installs(random):,} and the heap {full_installs(heap):,}."
    )
    page.claim(
        victim_claim(
            results,
            "LTHD makes about half as many installs as random victims.",
            "at least half that saving.",
            lambda runs: full_installs(runs.lthd) <= 0.75 * full_installs(runs.random),
            found,
        )
    )
    page.claim(
        victim_claim(
            results,
            "The heap makes the fewest installs.",
            "no more than either of the others.",
            lambda runs: full_installs(runs.heap) == min(map(full_installs, runs)),
            found,
        )
    )
    l1, l2 = lthd.installs_per_million("l1"), lthd.installs_per_million("l2")
    page.claim(
        Claim(
            "4.6.3",
            "A million packets bring 8 installs into L1, and 20 into L2.",
            l1 <= 16 and l2 <= 40,
            "at most twice that, once the cache is full.",
            f"{l1:.1f} and {l2:.1f}.",
            causes.new_entries_keep_coming(heap, 16, 40),
            obstacle=never_full(lthd) or never_full(lthd, cache="l2"),
        )
    )


def route_writes(page: Page, run: Run) -> None:
    page.subheading("Figure 4.13: the writes that BGP updates cause")
    levels = {"L1": "l1_route_writes", "L2": "l2_route_writes", "full FIB": "dram_route_writes"}
    page.plot("writes so far", {name: run.line(key) for name, key in levels.items()})
    published = {"updates": "45,600", "l1_route_writes": "292", "l2_route_writes": "1,120"}
    page.table(
        [">Updates", ">Writes to L1", ">Writes to L2"],
        [[beside(f"{run[key]:,}", theirs) for key, theirs in published.items()]],
    )
    share = ratio(run["l1_route_writes"], run["updates"])
    page.claim(
        Claim(
            "4.6.3",
            "Updates seldom touch L1: it gets 0.64 writes for each 100.",
            share <= 2 * 0.0064,
            "at most twice that.",
            f"it gets {100 * share:.2f} for each 100.",
            causes.updates_are_even(run),
            obstacle=little_churn(run),
        )
    )


def tuning(page: Page, results: Results) -> None:
    page.subheading("Section 4.6.2: tuning")
    page.text("The thesis prints no numbers for this. The first row is the published tuning.")
    rows = [
        [f"{run['l1_threshold']:,}", f"{run['lthd_stages']} × {run['lthd_columns']}"]
        + [cell for each in (run, control) for cell in (percent(each.misses), f"{full_installs(each):,}")]
        for run, control in zip(results.tunings, results.control_tunings, strict=True)
    ]
    headings = [">L1's threshold", ">Stages × columns", ">L1 misses", ">Installs into the full L1"]
    page.table([*headings, ">Misses on the steady control", ">Installs there"], rows)

    def claim(text: str, test: str, holds: Callable[[Tunings], bool], found: Callable[[Tunings], str]) -> None:
        control = results.control_tunings
        cause = f"the traffic. On the steady control, the same code gives {found(control)}" if holds(control) else None
        page.claim(
            Claim(
                "4.6.2", text, holds(results.tunings), test, found(results.tunings), cause, never_full(*results.tunings)
            )
        )

    def against(first: Run, second: Run) -> str:
        return f"{percent(first.misses)} against {percent(second.misses)}."

    claim(
        "A low threshold makes more installs.",
        "more at 30 than at 300.",
        lambda runs: full_installs(runs.low) > full_installs(runs.published),
        lambda runs: f"{full_installs(runs.low):,} against {full_installs(runs.published):,}.",
    )
    claim(
        "Frequent installs lead to more misses.",
        "at least 2% more misses at 30 than at 300.",
        lambda runs: runs.low.misses > 1.02 * runs.published.misses,
        lambda runs: against(runs.low, runs.published),
    )
    claim(
        "A high threshold keeps busy entries out, and may lead to more misses.",
        "at least 2% more misses at 3,000 than at 300.",
        lambda runs: runs.high.misses > 1.02 * runs.published.misses,
        lambda runs: against(runs.high, runs.published),
    )
    claim(
        "More stages with smaller tables may choose victims better.",
        "8 × 5 cells miss at least 2% less than 1 × 40.",
        lambda runs: runs.deep.misses < 0.98 * runs.flat.misses,
        lambda runs: against(runs.deep, runs.flat),
    )

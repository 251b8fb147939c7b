"""Section 5.3: CFCA against PFCA, FAQS and FIFA-S."""

from . import causes
from .experiments import Pair, Results
from .obstacles import few_updates, little_churn, never_full
from .page import Claim, Page, beside, percent
from .run import Run, ratio

# L1's share of the routes, the misses of L1 and L2, their installs, L1's route writes, and its largest burst.
TABLE_5_2 = {
    "cfca": [
        ("0.83%", "1.133%", "0.153%", "109,070", "623,994", "88", "2"),
        ("1.67%", "0.144%", "0.017%", "18,108", "150,547", "156", "5"),
        ("2.50%", "0.058%", "0.004%", "17,277", "37,842", "285", "6"),
    ],
    "pfca": [
        ("0.83%", "4.135%", "1.258%", "302,337", "664,580", "51", "8"),
        ("1.67%", "0.873%", "0.211%", "72,400", "118,847", "133", "12"),
        ("2.50%", "0.316%", "0.071%", "32,242", "58,246", "195", "12"),
    ],
}
# The TCAM's share of the routes, its writes, and its largest burst.
TABLE_5_3 = {"cfca": ("2.50%", "21,495", "6"), "faqs": ("28.04%", "36,386", "43"), "fifa-s": ("25.08%", "48,672", "33")}
# L1's share of the routes, its misses, installs and largest burst, and the time for all the updates.
TABLE_5_4 = {"cfca": ("2.50%", "0.27%", "40,315", "5", "1.07 s"), "pfca": ("2.50%", "0.81%", "162,737", "18", "0.93 s")}
MICROSECONDS_PER_UPDATE = {"cfca": "0.78", "pfca": "0.69", "faqs": "2.11", "fifa-s": "3.50"}


def write(page: Page, results: Results) -> None:
    page.heading("Chapter 5: CFCA")
    page.text(f"The thesis's counts are of an hour, and ours of {results.sizes[0].cfca['seconds']:,.0f} s.")
    table_5_2(page, results.sizes)
    misses(page, results)
    churn(page, results)
    against_aggregation(page, results)
    heavier_trace(page, results)
    update_times(page, results)


def cells(ours: list[str], theirs: tuple[str, ...]) -> list[str]:
    return [beside(*pair) for pair in zip(ours, theirs, strict=True)]


def counts(run: Run, *keys: str) -> list[str]:
    return [f"{run[key]:,}" for key in keys]


def at_each_size(sizes: list[Pair], key: str) -> str:
    pairs = (f"{pair.cfca[key]:,} and {pair.pfca[key]:,}" for pair in sizes)
    return f"CFCA and PFCA have {'; '.join(pairs)}."


def table_5_2(page: Page, sizes: list[Pair]) -> None:
    page.subheading("Table 5.2: CFCA against PFCA")
    rows = []
    for scheme, published in TABLE_5_2.items():
        for pair, theirs in zip(sizes, published, strict=True):
            run = getattr(pair, scheme)
            ours = [percent(run[key]) for key in ("tcam_ratio", "l1_miss_ratio", "l2_miss_ratio")]
            ours += counts(run, "l1_installs", "l2_installs", "l1_route_writes", "l1_max_burst")
            rows.append([scheme.upper(), *counts(run, "l1_size", "l2_size"), *cells(ours, theirs)])
    headings = ["", ">L1", ">L2", ">L1 ÷ routes", ">L1 misses", ">L2 misses", ">L1 installs", ">L2 installs"]
    page.table([*headings, ">L1 route writes", ">Largest burst"], rows)


def misses(page: Page, results: Results) -> None:
    largest = results.sizes[-1]
    page.subheading("Figure 5.6: misses per 100,000 packets, with an L1 of 15,000 and an L2 of 20,000")
    lines = {
        f"{run['scheme'].upper()}, {cache.upper()}": run.miss_line(cache) for cache in ("l1", "l2") for run in largest
    }
    means = {"CFCA's mean for L1 in the thesis": 0.058, "PFCA's": 0.316}
    page.plot("% of routed packets", lines | {name: largest.cfca.level_line(mean) for name, mean in means.items()})
    gains = [ratio(pair.pfca.misses, pair.cfca.misses) for pair in results.sizes]
    found = f"PFCA has {gains[0]:.2f}, {gains[1]:.2f} and {gains[2]:.2f} times CFCA's misses."
    page.claim(
        Claim(
            "5.3.2",
            "CFCA misses less than PFCA.",
            min(gains) > 1,
            "at all three sizes.",
            found,
            obstacle=never_full(*largest),
        )
    )
    page.claim(
        Claim(
            "5.3.2",
            "With an L1 of 15,000, PFCA misses over five times as much as CFCA.",
            gains[-1] >= 2.5,
            "at least half that factor.",
            f"{gains[-1]:.2f} times as much.",
            causes.merging_gains_little(results.best_fixed, 2.5),
            obstacle=never_full(*largest),
        )
    )
    page.claim(
        Claim(
            "5.3.2",
            "CFCA misses 0.058% of the packets with 2.5% of the routes in L1.",
            largest.cfca.misses <= 2 * 0.00058,
            "at most twice that.",
            f"it misses {percent(largest.cfca.misses)} with {percent(largest.cfca['tcam_ratio'])}.",
            causes.traffic_is_spread_wide(results.best_fixed.cfca, 15_000, 2 * 0.00058),
            obstacle=never_full(largest.cfca),
        )
    )
    page.claim(
        Claim(
            "5.1",
            "PFCA's L1 could be aggregated by 30% or more.",
            None,
            "aggregating what L1 holds at the end.",
            "the simulator does not print L1's entries.",
        )
    )


def churn(page: Page, results: Results) -> None:
    cfca, pfca = results.sizes[-1]
    page.subheading("Figure 5.7: installs and route writes in an L1 of 15,000")
    page.plot("installs so far", {"CFCA": cfca.line("l1_installs"), "PFCA": pfca.line("l1_installs")})
    page.plot("route writes so far", {"CFCA": cfca.line("l1_route_writes"), "PFCA": pfca.line("l1_route_writes")})
    page.claim(
        Claim(
            "5.3.2",
            "CFCA makes 46% fewer installs into L1 than PFCA.",
            cfca["l1_installs"] <= 0.77 * pfca["l1_installs"],
            "at least half that saving.",
            f"{cfca['l1_installs']:,} against {pfca['l1_installs']:,}.",
            causes.merging_gains_little(results.best_fixed, 1 / 0.77),
            obstacle=never_full(cfca, pfca),
        )
    )
    share = ratio(cfca["l1_route_writes"], cfca["updates"])
    page.claim(
        Claim(
            "5.3.2",
            "Updates write more to CFCA's L1 than to PFCA's.",
            all(pair.cfca["l1_route_writes"] >= pair.pfca["l1_route_writes"] for pair in results.sizes),
            "at least as much at all three sizes.",
            at_each_size(results.sizes, "l1_route_writes"),
            obstacle=little_churn(cfca, pfca),
        )
    )
    page.claim(
        Claim(
            "5.3.2",
            "Even so, CFCA's L1 gets only 0.625 writes for each 100 updates.",
            share <= 2 * 0.00625,
            "at most twice that.",
            f"it gets {100 * share:.2f}.",
            causes.updates_are_even(cfca),
            obstacle=little_churn(cfca),
        )
    )
    page.claim(
        Claim(
            "5.3.2",
            "CFCA's largest burst in L1 is smaller than PFCA's.",
            all(pair.cfca["l1_max_burst"] < pair.pfca["l1_max_burst"] for pair in results.sizes),
            "at all three sizes.",
            at_each_size(results.sizes, "l1_max_burst"),
            obstacle=little_churn(cfca, pfca),
        )
    )


def against_aggregation(page: Page, results: Results) -> None:
    page.subheading("Table 5.3: CFCA's L1 against FAQS and FIFA-S")
    page.text("L1's writes are its installs, evictions and route writes. The others' first load is not counted.")
    cfca, others = results.sizes[-1].cfca, (results.faqs, results.fifa_s)
    rows = []
    for run in (cfca, *others):
        ours = [percent(run["tcam_ratio"]), *counts(run, "tcam_writes", "tcam_max_burst")]
        rows.append([run["scheme"].upper(), *cells(ours, TABLE_5_3[run["scheme"]])])
    page.table(["", ">TCAM ÷ routes", ">TCAM writes", ">Largest burst"], rows)

    def claim(text: str, key: str, cause: str | None) -> Claim:
        found = f"{cfca[key]:,} against {others[0][key]:,} and {others[1][key]:,}."
        holds = all(cfca[key] < run[key] for run in others)
        return Claim("5.3.3", text, holds, "less than both.", found, cause, little_churn(cfca))

    cause = causes.moves_outnumber_updates(cfca, results.faqs)
    page.claim(claim("CFCA writes less to the TCAM than FAQS and FIFA-S.", "tcam_writes", cause))
    page.claim(claim("CFCA's largest burst is smaller than theirs.", "tcam_max_burst", None))


def heavier_trace(page: Page, results: Results) -> None:
    page.subheading("Table 5.4 and Figure 5.8: a heavier trace, with an L1 of 20,000 and an L2 of 30,000")
    cfca, pfca = results.heavy
    if results.has_trace:
        page.note("Only one trace was given, so this is that trace again, with these sizes of cache.")
    page.text(
        f"Here: {cfca['routes']:,} routes, {cfca['updates']:,} updates and {cfca['packets']:,} packets in "
        f"{cfca['seconds']:,.0f} s. The thesis has 725,344 routes, 1,364,963 updates and 7.7 billion packets "
        f"in an hour. The last column is of the {results.update_times['cfca']['updates']:,} updates of Figure 5.9."
    )
    rows = []
    for run in results.heavy:
        ours = [percent(run["tcam_ratio"]), percent(run.misses), *counts(run, "l1_installs", "l1_max_burst")]
        ours.append(f"{results.update_times[run['scheme']]['update_seconds']:.2f} s")
        rows.append([run["scheme"].upper(), *cells(ours, TABLE_5_4[run["scheme"]])])
    page.table(["", ">L1 ÷ routes", ">L1 misses", ">L1 installs", ">Largest burst", ">Time for the updates"], rows)
    lines = {"CFCA, L1": cfca.miss_line("l1"), "CFCA, L2": cfca.miss_line("l2")}
    page.plot("% of routed packets", lines | {"The thesis's mean for L1": cfca.level_line(0.27)})
    page.claim(
        Claim(
            "5.3.4",
            "Under the heavier load, CFCA's misses stay within 1%.",
            cfca.misses <= 0.01,
            "on average.",
            f"{percent(cfca.misses)}.",
            causes.traffic_is_spread_wide(results.best_fixed.cfca, 20_000, 0.01),
            obstacle=never_full(cfca),
        )
    )
    page.claim(
        Claim(
            "5.3.4",
            "PFCA then misses three times as much as CFCA.",
            pfca.misses >= 1.5 * cfca.misses,
            "at least half that factor.",
            f"{ratio(pfca.misses, cfca.misses):.2f} times as much.",
            causes.merging_gains_little(results.best_fixed, 1.5),
            obstacle=never_full(cfca, pfca),
        )
    )


def update_times(page: Page, results: Results) -> None:
    page.subheading("Figure 5.9: the time for an update")
    stats = results.update_times
    updates = max(1, stats["cfca"]["updates"])
    page.text(
        f"This is one run of each scheme over {stats['cfca']['updates']:,} updates, on the machine that made "
        "this page. Compare the schemes with each other: the thesis's times are from other code on another machine."
    )
    times = {scheme: 1e6 * stats[scheme]["update_seconds"] / updates for scheme in MICROSECONDS_PER_UPDATE}
    rows = [
        [scheme.upper(), beside(f"{times[scheme]:.2f}", theirs), f"{stats[scheme]['changes'] / updates:.2f}"]
        for scheme, theirs in MICROSECONDS_PER_UPDATE.items()
    ]
    page.table(["", ">Microseconds for an update", ">Entries that it changes"], rows)
    page.claim(
        Claim(
            "5.3.4",
            "An update takes CFCA only slightly longer than PFCA.",
            times["cfca"] <= 1.5 * times["pfca"],
            "at most 1.5 times as long.",
            f"{ratio(times['cfca'], times['pfca']):.2f} times as long.",
            obstacle=few_updates(stats["cfca"]["updates"]),
        )
    )
    faqs, fifa_s = (ratio(times[scheme], times["cfca"]) for scheme in ("faqs", "fifa-s"))
    page.claim(
        Claim(
            "5.3.4",
            "It takes FAQS 2.7 times as long as CFCA, and FIFA-S 4.5 times.",
            faqs >= 1.35 and fifa_s >= 2.25,
            "at least half those factors.",
            f"{faqs:.2f} and {fifa_s:.2f} times.",
            obstacle=few_updates(stats["cfca"]["updates"]),
        )
    )

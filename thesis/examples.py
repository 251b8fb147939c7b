"""The figures that are no measurements: the worked examples, which cfca runs, and the diagrams."""

from pathlib import Path

from .command import Word, cfca
from .page import Claim, Page

FIGURE_4_1 = "128.153.0.0/16 B\n128.153.64.0/18 A\n"
TABLE_5_1 = "129.10.124.0/24 1\n129.10.124.0/27 1\n129.10.124.64/26 1\n129.10.124.192/26 2\n"
FIGURE_5_4 = "A 129.10.124.64/26 2\nA 129.10.124.128/25 2\n"
DIAGRAMS = [
    [
        "4.2",
        "the Portable Switch Architecture",
        "p4/cfca.p4 is for v1model. docs/architecture.md says what would not fit",
    ],
    ["4.3, 5.1", "the architectures of PFCA and CFCA", "the first two diagrams of docs/architecture.md"],
    ["4.5, 5.3", "how the Route Manager handles an update", "src/fib/cfca.rs, and src/manager for the order of writes"],
    ["4.6", "the data plane's workflow", "p4/fib.p4 and p4/cache.p4"],
    ["4.7", "an example of LTHD", "p4/lthd.p4. The thesis gives no hash functions, so its example cannot be run"],
    ["5.5", "the nodes that an update visits", "cfca does not count those. Figure 5.9 has the time that they take"],
]


def aggregated(table: str, scheme: str, *flags: Word) -> list[str]:
    return cfca("aggregate", "-", "--scheme", scheme, *flags, stdin=table).output.splitlines()


def write(page: Page, folder: Path) -> None:
    page.heading("The worked examples")
    (updates := folder / "figure-5.4.txt").write_text(FIGURE_5_4)

    def example(title: str, columns: dict[str, list[str]]) -> None:
        page.subheading(title)
        height = max(map(len, columns.values()))
        page.table(
            list(columns), list(zip(*(lines + [""] * (height - len(lines)) for lines in columns.values()), strict=True))
        )

    example(
        "Figures 4.1 and 4.4: prefix extension prevents cache hiding",
        {"Routes": FIGURE_4_1.splitlines(), "Extended (PFCA)": aggregated(FIGURE_4_1, "pfca")},
    )
    overlapping, extended, merged = (aggregated(TABLE_5_1, scheme) for scheme in ("fifa-s", "pfca", "cfca"))
    example(
        "Table 5.1 and Figure 5.2: aggregation",
        {"Routes": TABLE_5_1.splitlines(), "Aggregated (FIFA-S)": overlapping, "PFCA": extended, "CFCA": merged},
    )
    sizes = (len(overlapping), len(extended), len(merged))
    text = "These four routes aggregate to 2 entries, extend to 5, and become 3 under CFCA."
    page.claim(Claim("5.2.1", text, sizes == (2, 5, 3), "exactly so.", "{}, {} and {}.".format(*sizes)))
    example(
        "Figure 5.4: two updates to that table",
        {
            "CFCA": merged,
            "Updates": FIGURE_5_4.splitlines(),
            "Afterwards": aggregated(TABLE_5_1, "cfca", "--updates", updates),
        },
    )
    page.subheading("The diagrams")
    page.table(["Figure", "Shows", "In cfca"], DIAGRAMS)

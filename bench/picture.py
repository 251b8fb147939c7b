"""Makes docs/report.svg: a plot of a simulator's report, with its key."""

import re

from common import CFCA, ROOT, WORK, Word, made, output

TITLE = "L1 misses over time"


def main() -> None:
    table, report = made("picture.txt", "gen", "table"), WORK / "picture.html"
    traffic: list[Word] = ["--synthetic", "--seconds", 60, "--shift-at", 30]
    output(
        CFCA, "simulate", "--rib", table, *traffic, "--l1", 5000, "--policy", "adaptive,lthd,lru", "--report", report
    )
    section = next(part for part in report.read_text().split("<h2>") if part.startswith(TITLE))
    (plot,) = re.findall(r"<svg.*</svg>", section, re.S)
    keys = "".join(
        f'<text x="{82 + 270 * index}" y="362" fill="{colour}">■ {label}</text>'
        for index, (colour, label) in enumerate(re.findall(r'background:(.*?)"></i>(.*?)<', section))
    )
    (ROOT / "docs/report.svg").write_text(
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 900 380" font-family="sans-serif" font-size="15">'
        f'<rect width="900" height="380" fill="white"/>{plot}{keys}</svg>\n'
    )


if __name__ == "__main__":
    main()

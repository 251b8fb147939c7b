"""The policies on synthetic traffic. The figures are counts, and do not depend on the machine."""

import json

from common import CFCA, Word, output, real, table_2015, table_2026


def policies() -> None:
    base: dict[str, Word] = {"--rib": table_2015(), "--seconds": 200, "--l1": 5000, "--l2": 10_000}
    variations: dict[str, dict[str, Word]] = {
        "the base workload": {"--policy": "adaptive,lthd,random,lru,lfu,best-fixed"},
        "10,000 packets/s": {"--rate": 10_000},
        "1,000,000 packets/s": {"--rate": 1_000_000},
        "Zipf 1.1": {"--zipf": 1.1},
        "Zipf 1.6": {"--zipf": 1.6},
        "the 2010 table": {"--rib": real("tables/ris-2010.bgpdump.gz")},
        "the 2026 table": {"--rib": table_2026()},
        "a 10% scan": {"--scan": 0.1, "--policy": "adaptive,lthd,lru"},
    }
    for name, variation in variations.items():
        for drift in (0, 1000):
            options = base | {"--policy": "adaptive,lthd", "--drift": drift} | variation
            runs = json.loads(
                output(CFCA, "simulate", "--synthetic", "--json", *(word for pair in options.items() for word in pair))
            )
            results = (f"{run['policy']} {run['l1_miss_ratio']:.3%} ({run['l1_installs']:,})" for run in runs)
            print(f"L1 misses (installs), {name}, {'drift' if drift else 'steady'}: {', '.join(results)}", flush=True)

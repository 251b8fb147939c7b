"""One run of the simulator, and what the page works out from it."""

from typing import Any

Line = list[tuple[float, float]]
# An hour has 35,000 points, which is more than a plot can show.
MAX_POINTS = 900


def ratio(part: float, whole: float) -> float:
    """Nothing is once as much as nothing."""
    if whole == 0:
        return 1.0 if part == 0 else float("inf")
    return part / whole


class Run(dict[str, Any]):
    """The keys are those of `cfca simulate --json`."""

    @property
    def misses(self) -> float:
        return float(self["l1_miss_ratio"])

    def since_full(self, cache: str) -> list[dict[str, Any]]:
        """The series from the first point at which `cache`, "l1" or "l2", was full or had made room."""
        series: list[dict[str, Any]] = self["series"]
        for index, point in enumerate(series):
            # A full cache is a few entries short whenever a move is under way.
            if self[f"{cache}_filled"] and point[f"{cache}_entries"] >= 0.999 * self[f"{cache}_size"]:
                return series[index:]
        return []

    def growth_since_full(self, cache: str, key: str) -> int:
        points = self.since_full(cache)
        return int(points[-1][key] - points[0][key]) if points else 0

    def installs_per_million(self, cache: str) -> float:
        """Into the full cache."""
        installs = self.growth_since_full(cache, f"{cache}_installs")
        return 1e6 * installs / max(1, self.growth_since_full(cache, "packets"))

    def line(self, key: str, scale: float = 1) -> Line:
        return thinned([(point["seconds"], scale * point[key]) for point in self["series"]])

    def level_line(self, value: float) -> Line:
        return [(0, value), (self["seconds"], value)]

    def miss_line(self, cache: str) -> Line:
        return self.line(f"{cache}_miss_ratio", 100)


def thinned(line: Line) -> Line:
    """Neighbouring points of a long line become their mean."""
    step = max(1, -(-len(line) // MAX_POINTS))
    groups = (line[start : start + step] for start in range(0, len(line), step))
    return [(group[-1][0], sum(y for _, y in group) / len(group)) for group in groups]

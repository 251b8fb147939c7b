"""The alert rules, the dashboard and the manual agree with what a live controller serves."""

import json
import re
import shutil
import struct
import subprocess
import threading
import urllib.error
import urllib.parse
import urllib.request
from contextlib import suppress

import pytest
import yaml

import exports
from lab.bgp import END_OF_RIB, announce
from support import ROOT, cfca, eventually

MONITORING = ROOT / "packaging/monitoring"
RULES = yaml.safe_load((MONITORING / "alerts.yml").read_text())["groups"][0]["rules"]
PANELS = json.loads((MONITORING / "dashboard.json").read_text())["panels"]
TROUBLESHOOTING = (ROOT / "docs/troubleshooting.md").read_text()

needs_prometheus = pytest.mark.skipif(not shutil.which("promtool"), reason="Prometheus is not installed")


def get(url):
    return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=10).read().decode()


def names_in(text):
    return set(re.findall(r"\bcfca_\w+", text))


def follow_log(process):
    """Returns a function that waits for a line with some words, and gives the first."""
    lines = []

    def read():
        with suppress(ValueError):  # The test has closed the pipe.
            for line in process.stderr:
                lines.append(line)

    threading.Thread(target=read, daemon=True).start()
    return lambda words: eventually(lambda: next((line for line in lines if words in line), None))


@pytest.fixture
def border(run, peers):
    """A controller with a BGP session, an exporter and a hot set."""
    switch = peers()
    sessions = ("--routes-from", switch.address, "--announce-to", switch.address)
    controller = run("--asn", 65000, "--collect", 0, *sessions, "--metrics", 0, "--log-format", "json")
    controller.log = follow_log(controller.process)
    controller.address = json.loads(controller.log("serving metrics"))["address"]
    controller.metrics = lambda: get(f"http://{controller.address}/metrics")
    controller.switch = switch.accept(announce(["20.0.0.0/8"], "192.0.2.1"), END_OF_RIB)
    controller.ready()
    controller.heat(["20.0.0.1"], lambda: switch.routes)
    controller.report(exports.ipfix_with_exits, [("20.0.0.1", 1, 0, "192.0.2.1", 64)])
    return controller


@pytest.fixture
def p4_metrics(spawn, tmp_path):
    controller = spawn("run", "--metrics", 0, "--socket", tmp_path / "p4.sock")
    address = re.search(r"address=(\S+)", follow_log(controller)("serving metrics"))[1]
    return get(f"http://{address}/metrics")


def test_every_metric_that_is_named_exists_and_every_one_is_in_the_manual(border, p4_metrics):
    served = set(re.findall(r"^cfca_\w+", border.metrics() + p4_metrics, re.M))
    for file in ("alerts.yml", "dashboard.json"):
        named = names_in((MONITORING / file).read_text())
        assert len(named) > 10 and named - served == set(), file
    assert names_in((ROOT / "docs/monitoring.md").read_text()) == served


# A number's metric has the name of its key, but for these.
OTHER_NAMES = {
    "entries": "scheme_entries",
    "l1_places": "places_used",
    "unrouted": 'packets{level="unrouted"}',
    **{f"{level}_hits": f'packets{{level="{level}"}}' for level in ("l1", "l2", "dram")},
    **{f"{level}_size": f'capacity{{level="{level}"}}' for level in ("l1", "l2", "dram")},
}
LABELLED = {"drops": 'drops{{reason="{}"}}', "traffic_by_class": 'class_traffic{{class="{}"}}'}


def series_of(summary):
    """The series that each number of a summary should have, and its value."""
    # A Prometheus counter must not fall when a template comes after all.
    late = summary["flow_sets_without_template"] + summary["flow_sets_read_late"]
    expected = {}
    for key, value in (summary | {"flow_sets_without_template": late}).items():
        if isinstance(value, dict):
            expected |= {LABELLED[key].format(label): count for label, count in value.items()}
        # `packets` is the sum of its levels, and `export_table` counts nothing.
        elif type(value) in (int, float) and key not in ("packets", "export_table"):
            expected[OTHER_NAMES.get(key) or re.sub(r"^(l1|l2|dram)_(\w+)", r'\2{level="\1"}', key)] = value
    return expected


def compare_with_metrics(controller, address):
    """Returns the numbers of the summary that have no metric. Each of the others must agree with its metric."""
    before, text, after = controller.summary(), get(f"http://{address}/metrics"), controller.summary()
    lines = re.findall(r"^cfca_(\w+?)(?:_total)?(\{.*\})? (\S+)$", text, re.M)
    served = {name + labels: float(value) for name, labels, value in lines}
    packets = sum(value for name, value in served.items() if name.startswith("packets{"))
    assert before["packets"] == packets == after["packets"]
    before, after = series_of(before), series_of(after)
    assert len(before) > 40
    for name in before.keys() & served.keys():
        # The uptime and the shares move with the clock.
        least, most = sorted([before[name], after[name]])
        assert least - 1e-9 <= served[name] <= most + 1e-9, name
    return {name: value for name, value in before.items() if name not in served}


def ipfix_without_sizes(records, number):
    sets = struct.pack("!8H", 2, 12, 300, 1, 12, 4, 300, 4 + 4 * len(records)) + b"".join(records)
    return struct.pack("!HHIII", 10, 16 + len(sets), exports.NOW, number, 1) + sets


def test_every_number_of_a_hot_sets_summary_has_a_metric_that_agrees(border):
    border.traffic("20.0.0.1", "20.0.0.2", packets=1000)
    border.traffic("30.0.0.1", packets=77)
    border.report(ipfix_without_sizes, [bytes([20, 0, 0, 1])] * 13)
    border.report(exports.ipfix_with_exits, [("20.0.0.1", 1, 0, "192.0.2.1", 128)] * 5)
    summary = border.summary()
    assert (summary["flow_records_without_size"], summary["flow_records_dropped"], summary["unrouted"]) == (13, 5, 77)
    assert compare_with_metrics(border, border.address) == {}


def test_every_number_of_a_p4_summary_has_a_metric_that_agrees_unless_it_is_a_hot_sets(run, table):
    controller = run("--rib", table, "--spread", 4, "--l1", 11, "--l2", 13, "--metrics", 0)
    address = re.search(r"address=(\S+)", follow_log(controller.process)("serving metrics"))[1]
    cfca("route", "add", "203.0.113.0/24", "a")
    controller.ready()
    without_metric = compare_with_metrics(controller, address)
    of_hot_set = names_in((ROOT / "docs/monitoring.md").read_text().split("With `--collect`:")[1])
    for name, value in without_metric.items():
        assert value == 0 and {f"cfca_{name}", f"cfca_{name}_total"} & of_hot_set, name


def test_every_alarm_has_its_cause_and_cure_and_the_page_has_no_other(p4_metrics):
    alarms = re.findall(r'^cfca_alarm\{name="(\w+)"\} 0$', p4_metrics, re.M)
    sections = re.findall(r"^### (.*)\n\n((?s:.*?))(?=^#|\Z)", TROUBLESHOOTING.split("\n## Alarms\n")[1], re.M)
    assert len(alarms) > 20 and sorted(name for name, _ in sections) == sorted(alarms)
    for name, text in sections:
        assert re.match(r"\*\*Cause\.\*\* .+\n\n\*\*Cure\.\*\* .+", text, re.S), name
    in_rules = re.findall(r'name[=!]~"([^"]+)"', (MONITORING / "alerts.yml").read_text())
    assert set("|".join(in_rules).split("|")) < set(alarms)


def test_every_alert_links_to_a_section_and_is_in_the_manual_and_tested():
    headings = [heading.lower().replace(" ", "-") for heading in re.findall(r"^### (.*)", TROUBLESHOOTING, re.M)]
    for rule in RULES:
        assert rule["annotations"]["runbook_url"].split("troubleshooting.md#")[1] in [*headings, "{{ $labels.name }}"]
    for file in ("docs/monitoring.md", "tests/alerts_test.yml"):
        assert set(re.findall(r"\bCfca\w+", (ROOT / file).read_text())) == {rule["alert"] for rule in RULES}


def test_an_alarm_has_its_name_in_the_summary_the_metrics_and_the_log(border):
    border.switch.close()
    border.alarm("bgp_session_down", "is down")
    assert "ALARM: [bgp_session_down] the BGP session" in cfca("show", "summary").stdout
    assert re.findall(r'cfca_alarm\{name="(\w+)"\} [1-9]', border.metrics()) == ["bgp_session_down"]
    assert json.loads(border.log('"alarm":'))["alarm"] == "bgp_session_down"


def test_the_exits_have_a_bounded_number_of_series_that_add_up(border):
    hops = [f"192.0.2.{number}" for number in range(2, 102)]
    border.switch.send(*(announce([f"30.{number}.0.0/16"], hop) for number, hop in enumerate(hops)))
    eventually(lambda: len(border.routes()) == 101)
    border.heat([f"30.{number}.0.1" for number in range(100)], lambda: len(border.switch.routes) == 101)
    metrics = border.metrics()
    shares = dict(re.findall(r'cfca_exit_share\{exit="(.*)",view="full_table"\} (\S+)', metrics))
    assert len(shares) == 33 and "(others)" in shares and sum(map(float, shares.values())) == pytest.approx(1)
    assert sum(map(float, re.findall(r"cfca_exit_entries\{.*\} (\S+)", metrics))) == 101


def test_a_next_hops_label_stays_text_in_the_metrics(run, tmp_path):
    (tmp_path / "rib").write_text("20.0.0.0/8 a\\b\n")
    controller = run("--collect", 0, "--rib", tmp_path / "rib", "--metrics", 0)
    address = re.search(r"address=(\S+)", follow_log(controller.process)("serving metrics"))[1]
    controller.traffic("20.0.0.1")
    assert r'cfca_exit_share{exit="a\\b",view="full_table"} 1' in get(f"http://{address}/metrics")


def test_an_exporters_metrics_are_its_counts(border):
    summary, metrics = border.summary(), border.metrics()
    labels = r'\{exporter="127.0.0.1",port="\d+",protocol="IPFIX"\} (\d+)'
    records = re.findall("cfca_exporter_records_total" + labels, metrics)
    assert sum(map(int, records)) == summary["flow_records"] > 0 and f"cfca_exporters {len(records)}\n" in metrics
    with pytest.raises(urllib.error.HTTPError, match="404"):
        get(f"http://{border.address}/other")


@needs_prometheus
def test_promtool_accepts_the_rules_and_they_fire_when_they_should():
    for command in (["check", "rules", MONITORING / "alerts.yml"], ["test", "rules", ROOT / "tests/alerts_test.yml"]):
        result = subprocess.run(["promtool", *command], capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture
def prometheus(border, tmp_path):
    """A real Prometheus on loopback, with the manual's configuration. Gives a function that runs a query."""
    (example,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/monitoring.md").read_text(), re.S)
    config = yaml.safe_load(example.replace("127.0.0.1:9464", border.address)) | {"global": {"scrape_interval": "1s"}}
    (tmp_path / "prometheus.yml").write_text(yaml.dump(config))
    shutil.copy(MONITORING / "alerts.yml", tmp_path / "cfca-alerts.yml")
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.listen-address=127.0.0.1:0"]

    def query(text):
        answer = get(f"http://{address}/api/v1/query?{urllib.parse.urlencode({'query': text})}")
        return [series["value"][1] for series in json.loads(answer)["data"]["result"]]

    with subprocess.Popen(["prometheus", *flags], cwd=tmp_path, stderr=subprocess.PIPE, text=True) as server:
        try:
            log = follow_log(server)
            address = re.search(r"address=(\S+)", log("Listening on"))[1]
            log("Server is ready")
            yield query
        finally:
            server.kill()


@needs_prometheus
def test_prometheus_has_data_for_every_query_of_the_dashboard(border, prometheus):
    border.heat(["20.0.0.1"], lambda: prometheus('rate(cfca_packets_total{level="l1"}[1m]) > 0'))
    border.switch.close()
    eventually(lambda: prometheus("cfca_alarm > 0"))
    queries = [target["expr"] for panel in PANELS for target in panel.get("targets", [])]
    assert len(queries) > 20
    for query in queries:
        values = prometheus(query.replace("$instance", border.address).replace("$__rate_interval", "1m"))
        # Only a P4 switch counts drops.
        assert "NaN" not in values and bool(values) != ("cfca_drops_total" in query), query

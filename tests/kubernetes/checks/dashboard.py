"""Every query of deploy/dashboard.json, put to a Prometheus that scrapes a cluster with TLS."""

import json
import math
import re
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode

from cases import expect, require
from judges.gateway import Json
from judges.settings import Settings, note
from programs import HOST, PATIENCE_SECONDS, reserve_address, run, start, wait_for
from releases import ROOT
from replicas import Cluster, Daemon

JOBS = ["lightcone", "lightcone-auditor"]
HEALTHY = {
    "Audit violation": 0,
    "Audit hole": 0,
    "Replicas that differ": 0,
    "Broken links": 0,
    "Leaders": 1,
}


class Prometheus:
    def __init__(self, certs: Path, targets: list[list[Daemon]]) -> None:
        scrape: Json = {
            "scheme": "https",
            "tls_config": {"ca_file": str(certs / "ca.crt")},
            "authorization": {"credentials_file": str(certs / "read-only.token")},
        }
        jobs = [
            {"job_name": job, "static_configs": [{"targets": [one.http for one in some]}], **scrape}
            for job, some in zip(JOBS, targets)
        ]
        config = {"global": {"scrape_interval": "1s"}, "scrape_configs": jobs}
        Path("prometheus.json").write_text(json.dumps(config))
        self.address = reserve_address()
        flags = ["--config.file=prometheus.json", "--storage.tsdb.path=samples"]
        flags += [f"--web.listen-address={self.address}"]
        with open("prometheus.log", "a") as log:
            start("prometheus", *flags, out=log, err=log, is_daemon=True)

    def values(self, query: str) -> list[Json]:
        """The series that have a number. Grafana's variables are filled in as it would."""
        query = query.replace("$job", f"({'|'.join(JOBS)})").replace("$__rate_interval", "1m")
        connection = HTTPConnection(self.address, timeout=PATIENCE_SECONDS)
        with suppress(ConnectionError), closing(connection):
            connection.request("GET", f"/api/v1/query?{urlencode({'query': query})}")
            response = connection.getresponse()
            body = response.read()
            if response.status != 503:  # It is still starting.
                require(response.status == 200, f"{query} gives {body!r}")
                series = json.loads(body)["data"]["result"]
                return [one for one in series if math.isfinite(float(one["value"][1]))]
        return []


def query_all(settings: Settings) -> None:
    build, certs = settings.build, Path("certs").resolve()
    names = ["collector", "auditor", "replica-1", "replica-2", "replica-3"]
    run(ROOT / "deploy/make-certs", certs, *(f"{name}={HOST}" for name in names))
    cluster = Cluster(certs=certs)
    cluster.start(build)
    auditor = Daemon("kv-audit", "auditor", certs, "--follow", "traces")
    at = auditor.flags.index("--listen")
    del auditor.flags[at : at + 2]
    auditor.start(build)
    prometheus = Prometheus(certs, [cluster.daemons, [auditor]])
    wait_for("a scrape of each daemon", lambda: len(prometheus.values("up == 1")) == len(names))
    cluster.bench(build, "--count", 200, "--in-flight", 4)

    dashboard = json.loads((ROOT / "deploy/dashboard.json").read_text())
    targets = [(one["title"], target) for one in dashboard["panels"] for target in one["targets"]]
    for title, target in targets:
        series = wait_for(f"data for '{title}'", lambda: prometheus.values(target["expr"]))
        for label in re.findall(r"{{(\w+)}}", target.get("legendFormat", "")):
            require(all(label in one["metric"] for one in series), f"'{title}' has no {label}")

    def await_value(title: str, wanted: int) -> None:
        def shown() -> list[float]:
            return [float(one["value"][1]) for one in prometheus.values(queries[title])]

        wait_for(f"'{title}' to show {wanted}", lambda: shown() == [wanted])

    queries = {title: target["expr"] for title, target in targets}
    for title, value in HEALTHY.items():
        await_value(title, value)
    cluster.replicas[3].stop()
    await_value("Broken links", 2)

    (variable,) = (one for one in dashboard["templating"]["list"] if one["name"] == "job")
    ((metric, label),) = re.findall(r"^label_values\((\w+), (\w+)\)$", variable["query"])
    expect("the jobs", {one["metric"][label] for one in prometheus.values(metric)}, set(JOBS))
    note(f"all {len(targets)} queries have data, and a stopped replica shows")

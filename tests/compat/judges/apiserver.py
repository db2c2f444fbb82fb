"""What Kubernetes does every day, through a kill of the leader."""

from concurrent.futures import ThreadPoolExecutor

from cases import expect, require
from programs import run, wait_for

from .clusters import CERTS, Cluster, Etcd, Lightcone, Security, Shape, start_cluster
from .gateway import EVERY_KEY, Json, encoded
from .kubernetes import ApiServer, Watch, version
from .settings import Settings, note

SHAPE = Shape(security=Security.CERTIFICATES, progress_interval="5s")
CONFIG_MAPS = "/api/v1/namespaces/default/configmaps"
EVENTS = "/api/v1/namespaces/default/events"
DEFINITIONS = "/apis/apiextensions.k8s.io/v1/customresourcedefinitions"
OBJECT_COUNT = 30
PAGE_SIZE = 7
WATCHED_KINDS_MIN = 40  # kube-apiserver watches each kind that it caches.
IMPORTED_EVENT_TTL_SECONDS = 30

# With the longest names, the key of a custom resource has over 500 bytes.
GROUP = ".".join(["g" * 60] * 3) + ".example"
PLURAL = "p" * 60
WIDGETS = f"/apis/{GROUP}/v1/namespaces/default/{PLURAL}"
LONG_NAME = "n" * 240


def config_map(name: str) -> Json:
    return {"metadata": {"name": name}, "data": {"state": "new"}}


def widget(name: str) -> Json:
    return {"apiVersion": f"{GROUP}/v1", "kind": "Widget", **config_map(f"{name}-{LONG_NAME}")}


def define_widgets(server: ApiServer) -> None:
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    spec = {
        "group": GROUP,
        "scope": "Namespaced",
        "names": {"plural": PLURAL, "kind": "Widget"},
        "versions": [{"name": "v1", "served": True, "storage": True, "schema": schema}],
    }
    server.must("POST", DEFINITIONS, {"metadata": {"name": f"{PLURAL}.{GROUP}"}, "spec": spec})


def await_collection(server: ApiServer, path: str) -> Json:
    wait_for(f"{path} to be served", lambda: server.status_of("GET", f"{path}?limit=1") == 200)
    return server.must("GET", path)


def post_event(server: ApiServer, name: str) -> str:
    about = {"kind": "ConfigMap", "namespace": "default", "name": name}
    server.must("POST", EVENTS, {"metadata": {"name": name}, "involvedObject": about})
    server.must("GET", f"{EVENTS}/{name}")
    return f"{EVENTS}/{name}"


def await_expiry(server: ApiServer, event: str) -> None:
    wait_for("an event to expire", lambda: server.status_of("GET", event) == 404)


def list_in_pages(server: ApiServer, path: str, extra: Json) -> list[Json]:
    """Creates `extra` after the first page. The later pages must not show it."""
    page = server.must("GET", f"{path}?limit={PAGE_SIZE}")
    items: list[Json] = page["items"]
    expect("the size of a page", len(items), PAGE_SIZE)
    server.must("POST", path, extra)
    while token := page["metadata"].get("continue"):
        page = server.must("GET", f"{path}?limit={PAGE_SIZE}&continue={token}")
        items += page["items"]
    return items


def exercise(server: ApiServer, cluster: Cluster, path: str, objects: list[Json]) -> None:
    """No request may fail for the kill, and a watch must see each change once."""
    *objects, extra = objects
    before = await_collection(server, path)
    watch, leader = Watch(server, path, version(before)), cluster.leader()
    created = [server.must("POST", path, one) for one in objects]
    expect("a second creation", server.status_of("POST", path, objects[0]), 409)

    def place(item: Json) -> str:
        return f"{path}/{item['metadata']['name']}"

    def update(item: Json) -> Json:
        return server.must("PUT", place(item), {**item, "data": {"state": "updated"}})

    # A write that is in flight at the member that dies has no known outcome, on etcd too.
    half = len(created) // 2
    updated = [update(item) for item in created[:half]]
    cluster.kill(leader)
    if isinstance(cluster, Etcd):  # It also loses what a follower passes on to a dead leader.
        cluster.leader()
    with ThreadPoolExecutor(4) as pool:
        updated += sorted(pool.map(update, created[half:]), key=version)
    expect(
        "an update of an old version", server.status_of("PUT", place(created[0]), created[0]), 409
    )

    listed = sorted(map(version, list_in_pages(server, path, extra)))
    expect("the list", listed, sorted(map(version, before["items"] + updated)))
    cluster.start(leader)
    for item in [*objects, extra]:
        server.must("DELETE", place(item))
    expect("a deleted object", server.status_of("GET", place(extra)), 404)

    writes = [("ADDED", one) for one in created] + [("MODIFIED", one) for one in updated]
    wanted = [(kind, one["metadata"]["name"], version(one)) for kind, one in writes]
    ends = [("ADDED", extra), *(("DELETED", one) for one in [*objects, extra])]
    seen = watch.await_count(len(writes) + len(ends))
    expect("what the watch saw", seen[: len(wanted)], wanted)
    later = [(kind, one["metadata"]["name"]) for kind, one in ends]
    expect("what it saw next", [event[:2] for event in seen[len(wanted) :]], later)


def await_compaction(server: ApiServer, cluster: Cluster, revision: int) -> None:
    gateway, past = cluster.gateways[cluster.leader()], {"key": encoded("a"), "revision": revision}
    wait_for("a compaction", lambda: "compacted" in gateway.call("Range", past).get("message", ""))
    exact = f"{CONFIG_MAPS}?resourceVersion={revision}&resourceVersionMatch=Exact"
    wait_for("a list from before it to be gone", lambda: server.status_of("GET", exact) == 410)


def use(server: ApiServer, cluster: Cluster) -> None:
    first = cluster.revision()
    event = post_event(server, "through-a-kill")
    names = [f"item-{number:02}" for number in range(OBJECT_COUNT + 1)]
    exercise(server, cluster, CONFIG_MAPS, [config_map(name) for name in names])
    exercise(server, cluster, WIDGETS, [widget(name) for name in names])
    await_expiry(server, event)
    await_compaction(server, cluster, first)
    wait_for("kube-apiserver to be ready still", server.is_ready)
    server.stop()
    note("objects, custom resources, events and compaction work through two kills of the leader")
    cluster.finish(cluster.revision() - first, WATCHED_KINDS_MIN)


def on_new_cluster(settings: Settings) -> None:
    cluster = start_cluster(settings, SHAPE)
    server = ApiServer(cluster)
    define_widgets(server)
    use(server, cluster)


def on_imported_data(settings: Settings) -> None:
    source = Etcd(Shape(size=1, security=SHAPE.security)).begin()
    server = ApiServer(source, IMPORTED_EVENT_TTL_SECONDS)
    define_widgets(server)
    await_collection(server, WIDGETS)
    kept = {CONFIG_MAPS: config_map("old"), WIDGETS: widget("old")}
    kept = {path: server.must("POST", path, item) for path, item in kept.items()}
    event = post_event(server, "from-etcd")
    server.stop()

    cluster = Lightcone(settings.build, SHAPE)
    cluster.begin()
    files = {"ca": "ca.crt", "cert": "client.crt", "key": "client.key"}
    flags = [f"--{of}-{kind}={CERTS / files[kind]}" for of in ("tls", "from") for kind in files]
    endpoints = f"--endpoints={cluster.native.endpoints}"
    run(settings.build.program("kv-cli"), "import", "--from", source.urls[0], endpoints, *flags)
    original, copy = (one.gateways[0].must("Range", EVERY_KEY) for one in (source, cluster))
    expect("the imported keys", copy["kvs"], original["kvs"])
    expect("the revision", copy["header"]["revision"], original["header"]["revision"])
    require(any("lease" in kv for kv in copy["kvs"]), "no imported key has a lease")
    note(f"{copy['count']} keys are imported with their revisions and leases")
    source.finish(0)

    server = ApiServer(cluster)
    for path, item in kept.items():
        await_collection(server, path)
        expect("an imported object", server.must("GET", f"{path}/{item['metadata']['name']}"), item)
    await_expiry(server, event)
    use(server, cluster)

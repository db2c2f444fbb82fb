"""The manifests, applied to a real kube-apiserver."""

from copy import deepcopy

from cases import expect, require
from judges.apiserver import SHAPE
from judges.clusters import CERTS, start_cluster
from judges.gateway import Json
from judges.kubernetes import ApiServer
from judges.settings import Settings, note
from programs import finish, start

from . import manifests
from .manifests import DIRECTORY, NAMESPACE, Manifests, selects

CORE = f"/api/v1/namespaces/{NAMESPACE}"


def apply(server: ApiServer, code: int = 0) -> tuple[str, str]:
    flags = [f"--server=https://{server.address}", f"--token={server.token}", "--cache-dir=cache"]
    flags += [f"--certificate-authority={CERTS}/ca.crt", "--kubeconfig=/dev/null"]
    flags += ["--validate=strict", "--warnings-as-errors"]
    return finish(start("kubectl", "apply", "-k", DIRECTORY, *flags), code)


def pod_of(template: Json, claims: list[Json]) -> Json:
    """As a controller makes it."""
    pod = deepcopy(template)
    pod["metadata"]["name"] = "trial"
    for name in (claim["metadata"]["name"] for claim in claims):
        pod["spec"]["volumes"].append({"name": name, "persistentVolumeClaim": {"claimName": name}})
    return pod


def check_pod_security(server: ApiServer, rendered: Manifests) -> None:
    server.must("POST", f"{CORE}/serviceaccounts", {"metadata": {"name": "default"}})
    sets = [one["spec"] for one in rendered.all("StatefulSet")]
    pods = [pod_of(one["template"], one["volumeClaimTemplates"]) for one in sets]
    for pod in [*pods, pod_of(rendered.backup_template(), [])]:
        server.must("POST", f"{CORE}/pods?dryRun=All", pod)
        del pod["spec"]["securityContext"]["seccompProfile"]  # Only 'restricted' asks for it.
        expect("a laxer pod", server.status_of("POST", f"{CORE}/pods?dryRun=All", pod), 403)
    note("Pod Security's restricted level admits each pod, and refuses a laxer one")


def check_selectors(rendered: Manifests) -> None:
    """kube-apiserver accepts a selector or a port's name that matches nothing."""
    templates = [one["spec"]["template"] for one in rendered.all("StatefulSet")]
    for service in rendered.all("Service"):
        (template,) = (one for one in templates if selects(service["spec"]["selector"], one))
        ports = {port["name"] for one in template["spec"]["containers"] for port in one["ports"]}
        for port in service["spec"]["ports"]:
            require(port["targetPort"] in ports, f"no container has the port {port}")
    budget = rendered.get("PodDisruptionBudget", "lightcone")["spec"]["selector"]["matchLabels"]
    replica = rendered.get("StatefulSet", "lightcone")["spec"]["template"]
    expect("the budget's pods", [one for one in templates if selects(budget, one)], [replica])


def admit(settings: Settings) -> None:
    manifests.prepare()
    rendered = Manifests()
    check_selectors(rendered)
    server = ApiServer(start_cluster(settings, SHAPE))
    expect("the objects created", apply(server)[0].count(" created\n"), len(rendered.objects))
    note(f"kubectl creates {len(rendered.objects)} objects, with strict validation and no warning")
    check_pod_security(server, rendered)

    kustomization = DIRECTORY / "kustomization.yaml"
    kustomization.write_text(kustomization.read_text().replace("count: 3", "count: 5"))
    apply(server)
    grown = server.must("GET", f"/apis/apps/v1/namespaces/{NAMESPACE}/statefulsets/lightcone")
    expect("the replicas", grown["spec"]["replicas"], 5)

    replicas = DIRECTORY / "replicas.yaml"
    replicas.write_text(replicas.read_text().replace("minReadySeconds", "minReadySecs"))
    require("minReadySecs" in apply(server, code=1)[1], "a misspelt field is not named")
    note("a second apply grows the StatefulSet, and a misspelt field is refused")

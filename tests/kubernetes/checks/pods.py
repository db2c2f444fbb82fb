"""Runs a pod's template in Docker, in place of a kubelet, the cluster's DNS and its volumes."""

import base64
import os
import re
import shutil
import ssl
import subprocess
from contextlib import closing, suppress
from http.client import HTTPException, HTTPSConnection
from pathlib import Path

from cases import expect, require
from judges.gateway import Json
from programs import run, wait_for
from releases import Build

from .manifests import DOMAIN, NAMESPACE, Manifests, selects

PROGRAMS = ["kv-server", "kv-collector", "kv-cli", "kv-bench", "kv-audit"]
TOOLS = ["bash", "date", "rm", "sleep"]  # Every Debian image has them.
RUN = f"lightcone-pods-{os.getpid()}"  # Names the image and the network, and labels containers.
# A name that is not the network's own is not looked up outside.
ON_NETWORK = ["--network", RUN, "--dns=127.0.0.1", "--dns-opt=timeout:1", "--dns-opt=attempts:1"]


def begin(build: Build) -> None:
    """The image holds the programs as they are built, with this machine's libraries."""
    programs = [str(build.program(name)) for name in PROGRAMS]
    programs += [shutil.which(name) or name for name in TOOLS]
    libraries = set(re.findall(r"(/\S+) \(0x", run("ldd", *programs)))
    files = {f"usr/bin/{Path(one).name}": one for one in programs}
    for inside, source in (files | {one[1:]: one for one in libraries}).items():
        Path("image", inside).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, Path("image", inside))
    run("tar", "-cf", "image.tar", "-C", "image", ".")
    run("docker", "import", "image.tar", RUN)
    run("docker", "network", "create", "--internal", RUN)


def end() -> None:
    containers = run("docker", "ps", "--all", "--quiet", f"--filter=label={RUN}").split()
    for command in (["rm", "--force", *containers], ["network", "rm", RUN], ["rmi", RUN]):
        subprocess.run(["docker", *command], capture_output=True)


def expand(text: str, env: dict[str, str]) -> str:
    return re.sub(r"\$\((\w+)\)", lambda found: env[found[1]], text)


class Pod:
    def __init__(self, manifests: Manifests, template: Json, name: str, service: str = "") -> None:
        self.manifests, self.template, self.name = manifests, template, name
        self.spec: Json = template["spec"]
        self.host = f"{name}.{service}.{DOMAIN}" if service else name
        self.containers = {f"{RUN}-{name}-{one['name']}": one for one in self.spec["containers"]}
        self.first = next(iter(self.containers))
        self.address = ""

    def volume(self, name: str) -> Path:
        """As with fsGroup: the owner is root, and the pod has the group."""
        declared = {one["name"]: one for one in self.spec["volumes"]}.get(name, {})
        claim = declared.get("persistentVolumeClaim", {}).get("claimName", f"{name}-{self.name}")
        path, group = Path("volumes", claim).resolve(), self.spec["securityContext"]["fsGroup"]
        path.mkdir(parents=True, exist_ok=True)
        os.chown(path, 0, group)
        path.chmod(0o2775)
        files: dict[str, bytes] = {}
        if source := declared.get("secret"):
            data = self.manifests.get("Secret", source["secretName"])["data"]
            files = {key: base64.b64decode(value) for key, value in data.items()}
        elif source := declared.get("configMap"):
            data = self.manifests.get("ConfigMap", source["name"])["data"]
            files = {key: value.encode() for key, value in data.items()}
        for key, content in files.items():
            (path / key).write_bytes(content)
            (path / key).chmod(source.get("defaultMode", 0o644))
        return path

    def environment(self, container: Json) -> dict[str, str]:
        fields = {"metadata.name": self.name, "metadata.namespace": NAMESPACE}
        env: dict[str, str] = {}
        for one in container["env"]:
            field = one.get("valueFrom", {}).get("fieldRef", {}).get("fieldPath")
            env[one["name"]] = fields[field] if field else expand(one["value"], env)
        return env

    def network_flags(self) -> list[str]:
        """A Service is a name for all the pods that it selects, ready or not."""
        names = [self.host]
        for service in self.manifests.all("Service"):
            if selects(service["spec"]["selector"], self.template):
                names.append(f"{service['metadata']['name']}.{DOMAIN}")
        return [*ON_NETWORK, f"--hostname={self.host}", *(f"--network-alias={n}" for n in names)]

    def start(self) -> None:
        user = "{runAsUser}:{runAsGroup}".format(**self.spec["securityContext"])
        for name, container in self.containers.items():
            env, security = self.environment(container), container["securityContext"]
            flags = [f"--name={name}", f"--label={RUN}", f"--user={user}"]
            flags += [f"--read-only={security['readOnlyRootFilesystem']}"]
            flags += [f"--cap-drop={one}" for one in security["capabilities"]["drop"]]
            flags += ["--security-opt=no-new-privileges", *(f"--env={k}={env[k]}" for k in env)]
            shared = [f"--network=container:{self.first}"]
            flags += self.network_flags() if name == self.first else shared
            for mount in container["volumeMounts"]:
                mode = "ro" if mount.get("readOnly") else "rw"
                flags.append(f"--volume={self.volume(mount['name'])}:{mount['mountPath']}:{mode}")
            words = [expand(one, env) for one in container["command"] + container.get("args", [])]
            run("docker", "run", "--detach", *flags, RUN, *words)
        address = "--format={{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}"
        self.address = run("docker", "inspect", address, self.first).strip()

    def port(self, name: str) -> int:
        ports = [port for one in self.containers.values() for port in one["ports"]]
        (number,) = (port["containerPort"] for port in ports if port["name"] == name)
        return int(number)

    def get(self, port: str, path: str, token: str = "") -> str | None:
        """Like a kubelet, it does not check the certificate."""
        require(self.address, f"{self.name} does not run")
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
        connection = HTTPSConnection(self.address, self.port(port), timeout=5, context=tls)
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        with suppress(OSError, HTTPException), closing(connection):
            connection.request("GET", path, headers=headers)
            response = connection.getresponse()
            return response.read().decode() if response.status == 200 else None
        return None

    def await_ready(self) -> None:
        for kind in ("startupProbe", "livenessProbe", "readinessProbe"):
            for name, container in self.containers.items():
                if probe := container.get(kind, {}).get("httpGet"):
                    expect("a probe's scheme", probe["scheme"], "HTTPS")
                    place = probe["port"], probe["path"]
                    wait_for(f"the {kind} of {name}", lambda: self.get(*place) is not None)

    def execute(self, *command: object) -> str:
        return run("docker", "exec", self.first, *command)

    def delete(self) -> None:
        for name, container in self.containers.items():
            if hook := container.get("lifecycle", {}).get("preStop"):
                run("docker", "exec", name, *hook["exec"]["command"])
        run("docker", "stop", "-t", self.spec.get("terminationGracePeriodSeconds", 30), self.first)
        self.await_success()

    def await_success(self) -> None:
        expect(f"the exit code of {self.name}", run("docker", "wait", self.first).strip(), "0")
        self.kill()

    def kill(self) -> None:
        run("docker", "rm", "--force", *self.containers)


def print_logs() -> None:
    for name in run("docker", "ps", "-a", "--format={{.Names}}", f"--filter=label={RUN}").split():
        print(f"# The log of {name}", flush=True)
        subprocess.run(["docker", "logs", "--tail=15", name])

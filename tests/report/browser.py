"""Headless Chromium, driven by the DevTools protocol over a pipe."""

import json
import os
import select
import shutil
import signal
import time
from pathlib import Path
from typing import Any, Optional

TIMEOUT_S = 180
FLAGS = """--headless --no-sandbox --disable-gpu --disable-dev-shm-usage --no-first-run
    --disable-background-networking --disable-component-update --disable-extensions
    --hide-scrollbars --remote-debugging-pipe""".split()


def find_chromium() -> Optional[str]:
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)


class Browser:
    """One tab. `complaints` has all that it logged or threw, and `requests` all that it fetched."""

    def __init__(self, program: str, scratch: Path) -> None:
        their_input, self.output = os.pipe()
        self.input, their_output = os.pipe()
        self.log = scratch / "chromium.log"
        # Chromium reads descriptor 3 and writes 4. Either pipe may have one of those numbers now.
        moves = [(their_input, 100), (their_output, 101), (100, 3), (101, 4)]
        actions: list[tuple[Any, ...]] = [(os.POSIX_SPAWN_DUP2, *move) for move in moves]
        actions.append((os.POSIX_SPAWN_OPEN, 2, str(self.log), os.O_WRONLY | os.O_CREAT, 0o600))
        actions.append((os.POSIX_SPAWN_DUP2, 2, 1))
        # No name resolves, so the browser's own services reach nothing.
        arguments = [*FLAGS, "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        arguments += ["--no-proxy-server", f"--user-data-dir={scratch}/profile", "about:blank"]
        self.pid = os.posix_spawn(
            program, [program, *arguments], os.environ, file_actions=actions, setpgroup=0
        )
        os.close(their_input)
        os.close(their_output)
        self.unread = b""
        self.calls = 0
        self.session: dict[str, str] = {}
        self.has_loaded = False
        self.complaints: list[str] = []
        self.requests: list[str] = []
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")
        self.resize(1400, 900)

    def close(self) -> None:
        os.killpg(self.pid, signal.SIGKILL)
        os.waitpid(self.pid, 0)

    def receive(self) -> Any:
        while b"\0" not in self.unread:
            is_ready = select.select([self.input], [], [], TIMEOUT_S)[0]
            chunk = os.read(self.input, 1 << 20) if is_ready else b""
            if not chunk:
                raise RuntimeError(f"Chromium does not answer: {self.log.read_text()[-2000:]}")
            self.unread += chunk
        text, self.unread = self.unread.split(b"\0", 1)
        message = json.loads(text)
        method = message.get("method")
        if method in ("Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded"):
            self.complaints.append(json.dumps(message["params"]))
        elif method == "Network.requestWillBeSent":
            self.requests.append(message["params"]["request"]["url"])
        self.has_loaded |= method == "Page.loadEventFired"
        return message

    def call(self, method: str, **parameters: Any) -> Any:
        self.calls += 1
        request = {"id": self.calls, "method": method, "params": parameters, **self.session}
        os.write(self.output, json.dumps(request).encode() + b"\0")
        while (message := self.receive()).get("id") != self.calls:
            pass
        if "error" in message:
            raise RuntimeError(f"{method}: {message['error']}")
        return message["result"]

    def resize(self, width: int, height: int) -> None:
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **metrics)

    def prefer(self, scheme: str = "light", motion: str = "reduce") -> None:
        features = {"prefers-color-scheme": scheme, "prefers-reduced-motion": motion}
        listed = [{"name": name, "value": value} for name, value in features.items()]
        self.call("Emulation.setEmulatedMedia", features=listed)

    def open(self, page: Path) -> None:
        self.visit(page.as_uri())

    def visit(self, address: str) -> None:
        self.has_loaded = False
        self.requests.clear()
        self.call("Page.navigate", url=address)
        while not self.has_loaded:
            self.receive()

    def evaluate(self, expression: str) -> Any:
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        if "exceptionDetails" in answer:
            raise RuntimeError(f"{expression}: {answer['result'].get('description')}")
        return answer["result"].get("value")

    def wait_for(self, expression: str) -> None:
        deadline = time.monotonic() + TIMEOUT_S
        while not self.evaluate(expression):
            if time.monotonic() > deadline:
                raise TimeoutError(expression)
            time.sleep(0.05)

    def each(self, selector: str, expression: str) -> Any:
        """The expression's value for each element `e` that the selector matches."""
        return self.evaluate(
            f"[...document.querySelectorAll({json.dumps(selector)})].map((e) => {expression})"
        )

    def text(self, selector: str) -> str:
        return "\n".join(self.each(selector, "e.innerText ?? e.textContent"))

    def box(self, selector: str, index: int = 0) -> Any:
        return self.each(selector, "e.getBoundingClientRect().toJSON()")[index]

    def drag(self, x: float, y: float, distance: float = 0) -> None:
        steps = [("mousePressed", x), ("mouseMoved", x + distance), ("mouseReleased", x + distance)]
        for kind, at in steps:
            self.call("Input.dispatchMouseEvent", type=kind, x=at, y=y, button="left", clickCount=1)

    def click(self, selector: str, index: int = 0) -> None:
        box = self.box(selector, index)
        self.drag(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)

    def press(self, *keys: str) -> None:
        for key in keys:
            self.call("Input.dispatchKeyEvent", type="keyDown", key=key)

    def choose(self, selector: str, text: str) -> None:
        index = self.each(f"{selector} option", "e.textContent").index(text)
        self.each(selector, f"(e.selectedIndex = {index}, e.dispatchEvent(new Event('change')))")

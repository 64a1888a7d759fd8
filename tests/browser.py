"""A headless Chromium without a network, driven through its debugging pipe."""

import base64
import json
import subprocess
import time
from contextlib import contextmanager

KEY_CODES = {"Tab": 9, "Enter": 13, " ": 32, "ArrowDown": 40}


class Tab:
    """Calling it evaluates a script in the page. `faults` collects the page's errors."""

    def __init__(self, process):
        self.process = process
        self.session = {}
        self.faults = []
        self.unread = b""
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in "Page", "Runtime", "Log":
            self.call(f"{domain}.enable")
        self.call("Emulation.setFocusEmulationEnabled", enabled=True)

    def call(self, method, **params):
        request = {"id": 1, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        self.process.stdin.flush()
        while "id" not in (message := self.receive()):
            if message["method"] in ("Runtime.exceptionThrown", "Log.entryAdded"):
                self.faults.append(message)
        return message.get("result", message)

    def receive(self):
        while b"\0" not in self.unread:
            more = self.process.stdout.read1()
            assert more, "Chromium has gone"
            self.unread += more
        message, _, self.unread = self.unread.partition(b"\0")
        return json.loads(message)

    def evaluate(self, script):
        options = {"awaitPromise": True, "returnByValue": True, "userGesture": True}
        return self.call("Runtime.evaluate", expression=script, **options)

    def __call__(self, script):
        answer = self.evaluate(script)
        assert "result" in answer and "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def wait_for(self, condition):
        """A page that is being replaced answers with an error, which counts as not yet."""
        deadline = time.monotonic() + 60
        while self.evaluate(f"Boolean({condition})").get("result", {}).get("value") is not True:
            assert time.monotonic() < deadline, f"waited in vain for {condition}"
            time.sleep(0.02)

    def settle(self):
        self("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def resize(self, width):
        size = {"width": width, "height": 844, "deviceScaleFactor": 1}
        self.call("Emulation.setDeviceMetricsOverride", **size, mobile=False)
        self.settle()

    def open(self, path, width=1280, fragment=""):
        self.call("Page.navigate", url="about:blank")
        self.wait_for("location.protocol === 'about:'")
        self.resize(width)
        self.call("Page.navigate", url=path.as_uri() + fragment)
        self.wait_for("location.protocol === 'file:' && document.readyState === 'complete'")
        self.settle()
        return self

    def reload(self):
        self("window.isOld = true")
        self.call("Page.reload")
        self.wait_for("!window.isOld && document.readyState === 'complete'")
        self.settle()

    def back(self):
        address = self("location.href")
        self("history.back()")
        self.wait_for(f"location.href !== {json.dumps(address)}")
        self.settle()

    def each(self, selector, expression):
        """The value of an expression in `node`, for each element that matches."""
        nodes = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return self(f"{nodes}.map((node) => {expression})")

    def texts(self, selector):
        return self.each(selector, "node.textContent.replace(/\\s+/g, ' ').trim()")

    def boxes(self, selector):
        return self.each(selector, "node.getBoundingClientRect().toJSON()")

    def click(self, selector):
        self(f"document.querySelector({json.dumps(selector)}).click()")

    def press(self, key):
        event = {"key": key, "windowsVirtualKeyCode": KEY_CODES[key]}
        text = {"Enter": "\r", " ": " "}.get(key, "")
        self.call("Input.dispatchKeyEvent", type="keyDown", text=text, **event)
        self.call("Input.dispatchKeyEvent", type="keyUp", **event)

    def type(self, text):
        for character in text:
            self.call("Input.dispatchKeyEvent", type="char", text=character)

    def has_focus(self, selector):
        return self(f"document.activeElement.matches({json.dumps(selector)})")

    def tab_to(self, selector, most=12):
        for _ in range(most):
            self.press("Tab")
            if self.has_focus(selector):
                return
        raise AssertionError(f"{most} presses of Tab do not reach {selector}")

    def screenshot(self, path):
        self.settle()
        path.write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))


@contextmanager
def chromium_tab(program, profile):
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--remote-debugging-pipe",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={profile}",
    ]
    # Chromium reads commands from descriptor 3 and answers on 4. It ends when the pipe is closed.
    command = ["timeout", "600", "sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null', "sh", program]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*command, *flags], **pipes) as process:
        yield Tab(process)

"""A running `hil live`, and its page in a real browser. The benchmark uses these too."""

import json
import shutil
import urllib.error
import urllib.request
from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import expect, sync_playwright

from running import next_json, started

LAPTOP, TABLET = {"width": 1366, "height": 700}, {"width": 820, "height": 1100}
PATIENCE_MS = 90_000  # which only catches a hang
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))

expect.set_options(timeout=PATIENCE_MS)


class Served:
    def __init__(self, process):
        self.process = process
        self.url = next_json(process)["url"]
        parts = urlsplit(self.url)
        self.host, self.port, self.query = parts.netloc, parts.port, parts.query

    def request(self, path, body=None, query=None, **headers):
        """Return the status and the body of the answer."""
        url = f"http://{self.host}/{path}?{self.query if query is None else query}"
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        try:
            with _DIRECT.open(urllib.request.Request(url, data, headers), timeout=60) as answer:
                return answer.status, answer.read()
        except urllib.error.HTTPError as error:
            return error.code, error.read()

    def command(self, action, **options):
        status, body = self.request("command", {"action": action, **options})
        return status, json.loads(body).get("refused")


@contextmanager
def live(*arguments, **options):
    with started("live", "--port", 0, *arguments, **options) as process:
        yield Served(process)


@contextmanager
def chromium(*flags):
    with sync_playwright() as playwright:
        path = shutil.which("chromium")
        browser = playwright.chromium.launch(executable_path=path, args=[*_QUIET, *flags])
        yield browser
        browser.close()


@contextmanager
def opened(browser, served, size=LAPTOP, expected_errors=()):
    """Yield the page once it is live. It must log no error, and ask no other host for anything."""
    context = browser.new_context(viewport=size, has_touch=size == TABLET)
    context.set_default_timeout(PATIENCE_MS)
    page, errors, urls = context.new_page(), [], []
    page.on("console", lambda line: line.type in ("error", "warning") and errors.append(line.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("websocket", lambda socket: urls.append(socket.url))
    context.on("request", lambda request: urls.append(request.url))
    try:
        page.goto(served.url)
        expect(page.locator("body")).to_have_attribute("data-connection", "live")
        yield page
    finally:
        context.close()
        print(*errors, sep="\n")
    assert [text for text in errors if not any(part in text for part in expected_errors)] == []
    assert {urlsplit(url).netloc for url in urls if not url.startswith("data:")} == {served.host}


def plotted(page, name, column="y"):
    """Return what the plots hold under that name."""
    script = """([name, column]) => {
        const source = Bokeh.documents.map((it) => it.get_model_by_name(name)).find(Boolean);
        return Array.from(source.data[column], (it) => it?.length ? Array.from(it) : it);
    }"""
    return page.evaluate(script, [name, column])

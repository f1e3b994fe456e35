"""The live page, in a real browser."""

import importlib.util
import re
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("chromium"), reason="there is no chromium on PATH"),
    pytest.mark.skipif(not importlib.util.find_spec("solara"), reason="the extra `view` is not installed"),
]
PATIENCE = 300_000  # milliseconds; enough to compile both engines
MOMENT, DISPERSION = "The individuals, their density and the PDE", "The dispersion curve"


@pytest.fixture
def server(tmp_path):
    command = ["view", "pursuit", "--set", "title=<i>Chase</i>", "--port", "0", "--no-browser"]
    with (
        open(tmp_path / "errors", "w", encoding="utf-8") as errors,
        subprocess.Popen(
            [sys.executable, "-m", "experiments", *command],
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            encoding="utf-8",
        ) as process,
    ):
        yield process
        process.kill()


@pytest.fixture
def page():
    api = pytest.importorskip("playwright.sync_api", reason="playwright, of the extra `dev`, is not installed")
    api.expect.set_options(timeout=PATIENCE)
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-gpu", "--disable-quic"]
        )
        page = browser.new_page(viewport={"width": 1366, "height": 900})
        page.set_default_timeout(PATIENCE)
        yield page
        browser.close()


def test_the_page_plays_follows_its_sliders_and_stays_on_this_machine(page, server, tmp_path):
    from playwright.sync_api import expect

    def picture(name):
        return page.get_by_alt_text(name).get_attribute("src")

    def press(button):
        page.get_by_role("button", name=button).click()

    def slider(name):
        return page.locator(".parameter-slider", has=page.get_by_label(name, exact=True))

    def enter(name, text):
        slider(name).get_by_role("textbox").first.fill(text)
        page.keyboard.press("Enter")

    address = re.search(r"http://\S+", server.stdout.readline())[0]
    sockets = psutil.Process(server.pid).net_connections()
    assert [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN] == ["127.0.0.1"]
    requests, statuses = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("response", lambda response: statuses.append(response.status))
    page.goto(address)
    status = page.locator(".status")
    expect(status).to_contain_text("At t = 0: 3,142 individuals of P")
    expect(page.locator(".v-toolbar__title")).to_have_text("<i>Chase</i>")
    start, curve = picture(MOMENT), picture(DISPERSION)

    press("▶")
    expect(page.get_by_alt_text(MOMENT)).not_to_have_attribute("src", start)
    press("❚❚")
    expect(page.get_by_role("button", name="Step")).to_be_enabled()
    press("Reset")
    expect(status).to_contain_text("At t = 0:")

    start = picture(MOMENT)
    slider("P0").locator(".v-slider__thumb-container").press("ArrowRight")
    expect(status).to_contain_text("At t = 0: 3,267 individuals of P")  # 2000·0.52·π
    expect(page.get_by_alt_text(MOMENT)).not_to_have_attribute("src", start)
    expect(page.get_by_alt_text(DISPERSION)).not_to_have_attribute("src", curve)

    enter("dN", "-1")
    expect(page.get_by_role("alert")).to_contain_text("species.N.diffusion: must not be negative")
    expect(page.get_by_alt_text(MOMENT)).to_have_count(0)
    enter("dN", "0.0312")
    expect(status).to_contain_text("At t = 0: 3,267")
    expect(page.get_by_label("dN", exact=True)).to_have_value("0.0312")  # not the slider's nearest stop

    press("▶")
    expect(status).not_to_contain_text("At t = 0:")
    assert all(url.startswith((address, "data:")) for url in requests) and max(statuses) < 400
    server.send_signal(signal.SIGINT)  # while it plays
    assert server.wait(PATIENCE / 1000) == 0
    # A slow start gives signs of life, and nothing else may be written.
    assert re.fullmatch(r"(Still working \(\d+ s\)\n)*", (tmp_path / "errors").read_text(encoding="utf-8"))

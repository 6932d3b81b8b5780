"""The live page, in a real browser."""

import http.client
import math
import re
import shutil
import signal
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("nicegui", reason="needs the extra `web`")
pytest.importorskip("playwright")

from playwright.sync_api import sync_playwright

from ltl_cbf_controller.ros.jobs.client import JobClient
from ltl_cbf_controller.wire.jobs import Request

SITE = """
workspace: {min: [0, 0], max: [6, 4]}
robots:
  r1: {start: [1, 1], max_speed: 2.0, radius: 0.1}
  r2: {start: [1, 3], max_speed: 2.0, radius: 0.1}
regions:
  desk: {center: [5, 1], radius: 0.3}
  wet: {center: [3, 2], radius: 0.3}
inputs: {open: {}}
formula: [G !any.wet, G(!open -> !any.desk)]
controller: {rate: 10}
"""
ADDRESS = re.compile(r"http://\S+token=\S+")


@pytest.fixture(scope="module")
def browser():
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if not (program := next(filter(None, found), None)):
        pytest.skip("needs Chromium on PATH")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=["--disable-quic"])


class Desk:
    """A lab with `ltl-cbf watch`, and a tab that shows it."""

    def __init__(self, lab, browser):
        command = [sys.executable, "-m", "ltl_cbf_controller", "watch", lab.path, "--port", "0"]
        with (lab.folder / "log").open("a") as log:
            lab.processes["watch"] = subprocess.Popen(
                [*command, "--namespace", lab.namespace], env=lab.environment, stderr=log
            )
        lab.until(lambda: ADDRESS.search(lab.log))
        self.lab, self.address, self.tab = lab, ADDRESS.search(lab.log)[0], browser.new_page()
        self.fetched = []
        self.tab.on("request", lambda request: self.fetched.append(request.url))
        self.tab.goto(self.address)

    def sees(self, selector, text):
        found = self.tab.locator(selector, has_text=re.compile(text, re.DOTALL))
        self.lab.until(lambda: found.count() and found.first.is_visible())
        return found.first

    def press(self, name, row=None):
        within = self.sees("tr", row) if row else self.tab
        within.get_by_role("button", name=name).click()

    def send(self, formula):
        self.tab.get_by_label("Job: a formula").fill(formula)
        self.press("Send")

    def is_stale(self):
        return self.tab.locator(".stale").is_visible()


@pytest.fixture
def desk(new_lab, browser):
    desk = Desk(new_lab(SITE).start_both(), browser)
    desk.sees(".robots tr", "r2.*idle")
    yield desk
    desk.tab.close()


def test_an_operator_runs_the_fleet(desk):
    lab, floor = desk.lab, desk.tab.locator(".floor").first
    desk.send("F wett")
    desk.sees(".answer", "wett.*wet")
    desk.send("F wet")
    desk.sees(".answer", "refused: contradiction")

    desk.press("Take out", row="r1")
    desk.sees(".robots tr", "r1.*out of service")
    desk.send("F desk")
    desk.sees(".robots tr", "r2.*blocked.*waits for the input open")
    desk.press("Cancel", row="running")
    desk.sees(".jobs tr", "cancelled")
    desk.sees(".q-chip", "open: false").click()
    desk.sees(".q-chip", "open: true")

    desk.press("Pause")
    desk.sees(".robots tr", "r2.*paused")
    box = floor.bounding_box()
    floor.click(position={"x": box["width"] / 2, "y": box["height"] / 4})
    lab.until(lambda: "go to" in desk.tab.get_by_label("Job: a formula").input_value())
    desk.press("Send")
    desk.sees(".answer", "queued")
    desk.press("Resume")
    desk.sees(".jobs tr", r"go to \(.*met.*r2")
    assert math.dist(lab.poses[1, :2], (3, 3.1)) < 0.3
    assert {urlsplit(url).hostname for url in desk.fetched} <= {"127.0.0.1", None}


@pytest.mark.slow
def test_it_says_when_the_poses_the_planner_or_its_own_server_are_silent(desk):
    desk.lab.edit = lambda index, message: None
    desk.sees(".stale", "Stale: the pose of r1")
    desk.press("Pause")
    desk.sees(".robots tr", "r1.*paused")
    desk.sees(".stale", "Stale: the pose of r1")
    desk.lab.edit = lambda index, message: message
    for name in ("planner_node", "watch"):
        desk.lab.until(lambda: not desk.is_stale())
        desk.lab.processes[name].send_signal(signal.SIGSTOP)
        try:
            desk.sees(".stale", "Stale")
        finally:
            desk.lab.processes[name].send_signal(signal.SIGCONT)


@pytest.mark.slow
def test_an_input_that_no_controller_hears_is_not_called_set(desk):
    desk.sees(".q-chip", "open: false")
    desk.lab.processes["controller_node"].kill()
    desk.sees(".q-chip", "open: false").click()
    desk.sees(".answer", "has not answered")
    desk.sees(".q-chip", "open: false$")


def test_names_stay_text_and_commands_need_the_token_and_our_origin(desk):
    lab, address = desk.lab, urlsplit(desk.address)
    name = "<img src=x onerror=document.title='run'>"
    client = JobClient(lab.node)
    sent = client.send(Request(add={"name": name, "formula": "F desk"}))
    lab.until(lambda: client.repeat() or sent in client.replies)
    desk.tab.goto(desk.address + "x")
    for table in (".jobs tr", ".robots tr"):
        desk.sees(table, re.escape(name))
    assert (desk.tab.title(), desk.tab.locator("button").count()) == ("ltl-cbf", 0)

    def status(path, **headers):
        connection = http.client.HTTPConnection(address.netloc, timeout=30)
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status

    channel = "/_nicegui_ws/socket.io/?EIO=4&transport=websocket"
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    upgrade["Sec-WebSocket-Key"] = "MDEyMzQ1Njc4OWFiY2RlZg=="
    assert status(channel, Origin=f"http://{address.netloc}", **upgrade) == 101
    assert status(channel, Origin="http://other.example", **upgrade) == 403
    assert status(f"/?{address.query}", Host="other.example") == 403


def test_a_port_that_is_taken_starts_nothing(ros_env):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        words = ["run", "case_study", "--sim", "--web", "--port", str(taken.getsockname()[1])]
        command = [sys.executable, "-m", "ltl_cbf_controller", *words]
        done = subprocess.run(command, env=ros_env, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr.startswith("error: the page cannot be")) == (2, True)

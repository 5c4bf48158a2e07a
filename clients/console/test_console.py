"""The console and the drift report, in headless Chromium."""
# mypy: allow-untyped-calls

import os
import subprocess
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Chrome, ChromeOptions, Keys
from selenium.webdriver.chrome.service import Service

import otnode
from harness import Cluster, wait_for

MARKUP = "<img src=x onerror=alert(1)><b>&amp;"


class Console:
    def __init__(self) -> None:
        options = ChromeOptions()
        for flag in (
            "--headless=new", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage",
            "--window-size=1360,960", "--disable-background-networking", "--no-proxy-server",
            "--disable-component-update", "--disable-sync",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ):
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        self.browser: Any = Chrome(service=Service("/usr/bin/chromedriver"), options=options)

    def open(self, server: str, place: str = "") -> None:
        self.browser.get(f"http://{server.removeprefix('http://')}/{place}")

    def find(self, selector: str) -> Any:
        return self.browser.find_element("css selector", selector)

    def text(self, selector: str) -> str:
        """Return the text of an element that is on show, or else nothing."""
        return str(self.browser.execute_script(
            "const e = document.querySelector(arguments[0]);"
            "return e && e.checkVisibility() ? e.textContent : ''", selector))

    def shows(self, selector: str, text: str) -> None:
        wait_for(f"{text!r} in {selector}", lambda: text in self.text(selector))

    def choose(self, id: str) -> None:
        """Select the dearest point, which must have this ID."""
        self.shows("#top li", id)
        self.find("#top button").click()
        self.shows("#marker", id)

    def drag(self, right: int, down: int) -> None:
        drag = ActionChains(self.browser, duration=20).click_and_hold(self.find("#marker"))
        drag.move_by_offset(right // 2, down // 2).move_by_offset(right // 2, down // 2)
        drag.release().perform()

    def pixels(self, canvas: str, colour: str) -> int:
        """Count the pixels of a canvas that are in one of the style sheet's colours."""
        return int(self.browser.execute_script("""
            const canvas = document.querySelector(arguments[0]);
            const want = getComputedStyle(canvas).getPropertyValue(`--${arguments[1]}`).trim()
                .match(/\\w\\w/g).map(pair => parseInt(pair, 16));
            // From a copy, since the browser warns of reading one canvas often.
            const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
            copy.drawImage(canvas, 0, 0);
            const {data} = copy.getImageData(0, 0, canvas.width, canvas.height);
            const matches = i => want.every((part, k) => Math.abs(data[i + k] - part) < 8);
            let count = 0;
            for (let i = 0; i < data.length; i += 4) count += data[i + 3] > 0 && matches(i);
            return count;""", canvas, colour))

    def photograph(self, name: str) -> None:
        if folder := os.environ.get("SCREENSHOTS"):
            self.browser.save_screenshot(f"{folder}/{name}.png")

    def give_token(self, token: str) -> None:
        self.find("#token").send_keys(token, Keys.ENTER)


@pytest.fixture(scope="module")
def chromium() -> Iterator[Console]:
    console = Console()
    yield console
    console.browser.quit()


@pytest.fixture
def console(chromium: Console) -> Iterator[Console]:
    """Also fails a test whose page threw an error or broke its security policy."""
    yield chromium
    chromium.browser.get("about:blank")
    assert [e for e in chromium.browser.get_log("browser") if e["source"] != "network"] == []


def create(client: otnode.Client, metric: str = "sqeuclidean") -> otnode.Result:
    """The dearest point is MARKUP, with its target straight along the first axis."""
    return client.create("x", [[0, 0], [0, 10]], [[10, 0], [1, 10]], metric=metric,
                         source_ids=[MARKUP, "near"], target_ids=["far", "close"])


def test_a_drag_changes_the_cost(console: Console, client: otnode.Client, server: str) -> None:
    create(client)
    console.open(server, "#/default/x")
    console.shows("#cost", "50.5")
    console.choose(MARKUP)
    assert console.browser.find_elements("css selector", "main img, main b") == []
    console.drag(2, 0)
    assert client.cost("x").version == 1

    console.drag(200, 0)
    wait_for("a lower cost", lambda: 0 < float(console.text("#cost") or 0) < 40)
    wait_for("the page to agree with the server", lambda: float(
        console.text("#cost") or 0) == pytest.approx(client.cost("x").cost, rel=1e-7))
    console.shows("#caption", f"version {client.cost('x').version}")

    before = client.cost("x")
    console.find("#plot").send_keys(Keys.ARROW_LEFT)
    wait_for("a key to move the point", lambda: client.cost("x").version > before.version)


def test_north_is_up(console: Console, client: otnode.Client, server: str) -> None:
    before = create(client, "haversine").cost or 0
    console.open(server, "#/default/x")
    console.choose(MARKUP)
    console.drag(0, -200)
    wait_for("a shorter way north", lambda: (client.cost("x").cost or 0) < 0.8 * before)


def test_tokens(console: Console, tmp_path: Path) -> None:
    admin = "an-admin-token-for-this-test"
    (tmp_path / "admin.token").write_text(admin)
    flags = "--admin-token-file", str(tmp_path / "admin.token")
    with closing(Cluster(tmp_path, 1, *flags)) as cluster:
        server = cluster.servers[0]

        def run(line: str) -> str:
            return subprocess.check_output([
                os.environ["OTNODE_BINARY"], *line.split(),
                "--server", server, "--tenant", "acme", "--token", admin], text=True).strip()

        run("tenant create acme")
        reader, writer = run("token create --role read"), run("token create --role write")
        with otnode.Client(server, tenant="acme", token=writer) as client:
            create(client)
            console.open(server)
            console.shows("#token-note", "needs a token")
            console.give_token("wrong")
            console.shows("#token-note", "was refused")

            console.give_token(reader)
            console.shows("#totals", "1 tenant · 1 instance")
            console.open(server, "#/default/")
            console.shows("#instances-note", "may not read this tenant")
            console.find("#tenant").clear()
            console.find("#tenant").send_keys("acme", Keys.ENTER)
            console.shows("#tenants", "50.5")
            console.find("tbody a").click()
            console.choose(MARKUP)
            console.shows("#nodes-note", "may not see the nodes")
            console.shows("#replicas", "n1")
            home = console.find("#marker").location
            console.drag(200, 0)
            console.shows("#hint", "read-only")
            wait_for("the point to go back", lambda: console.find("#marker").location == home)
            assert client.cost("x").version == 1

            console.find("#token-button").click()
            console.give_token(writer)
            console.choose(MARKUP)
            console.drag(200, 0)
            wait_for("the move", lambda: client.cost("x").version > 1)
            wait_for("the watch", lambda: console.text("#version") == str(client.cost("x").version))

        run(f"token revoke {writer}")
        console.shows("#token-note", "was refused")
        assert console.text("#cost") == ""
        console.give_token(admin)
        console.shows("#nodes", "n1")


def test_a_large_instance_is_projected_sampled_and_live(
        console: Console, client: otnode.Client, server: str) -> None:
    random = np.random.default_rng(1)
    client.create("x", random.normal(size=(2000, 784)), random.normal(size=(2000, 784)))
    console.open(server, "#/default/x")
    console.shows("#caption", "of 2,000 flows · projected")
    for id in range(5):
        client.update("x", otnode.Batch().move("source", [id], np.full((1, 784), id + 1)))
    console.shows("#caption", "version 6")
    assert console.text("#top .source") == "4" and console.text("#hint") == ""


def test_an_instance_comes_and_goes(console: Console, client: otnode.Client, server: str) -> None:
    console.open(server)
    console.shows("#welcome", "No instance")
    client.create("x", costs=[[3, 9], [9, 4]])
    console.shows("#tenants", "3.5")
    console.find("tbody a").click()
    console.shows("#cost", "3.5")
    client.delete("x")
    console.shows("#alert", "instance")
    client.create("x", [], [])
    console.shows("#status", "empty")
    console.shows("#shape", "0 sources")

    console.open(server, "#/default/%3Cb%3E")
    console.shows("#alert", '"<b>"')


def test_a_dead_node_shows(console: Console, cluster: Cluster) -> None:
    with otnode.Client(cluster.servers) as client:
        create(client)
        leader = client.describe("x")["leader"]
        console.open(next(s for id, s in zip(cluster.nodes, cluster.servers) if id != leader),
                     "#/default/x")
        console.shows("#replicas", f"{leader}leader")
        cluster.kill(leader)
        client.update("x", otnode.Batch().move("source", [MARKUP], [[10, 0]]))
    console.shows("#nodes", f"{leader}dead")
    console.shows("#caption", "version 2")
    console.shows("#replicas", f"{leader}unreachable")


def test_the_overview(console: Console, client: otnode.Client, server: str) -> None:
    create(client)
    client.create("waiting", [], [[1]])
    client.create("stuck", costs=[[np.inf]])
    subprocess.run([os.environ["OTNODE_BINARY"], "tenant", "create", "models", "--server", server],
                   check=True)
    with otnode.Client(server, tenant="models") as other:
        other.create("churn", [0, 1], [3, 4, 5], threshold=2)
    console.open(server)
    console.shows("#totals", "2 tenants · 4 instances · 1 above the threshold")
    assert [[cell.text for cell in row.find_elements("tag name", "td")]
            for row in console.browser.find_elements("css selector", "tbody tr")] == [
        ["stuck", "no plan", "1", "1", "", "", "1"], ["waiting", "empty", "0", "1", "", "", "1"],
        ["x", "optimal", "2", "2", "50.5", "", "1"],
        ["churn", "above the threshold", "2", "3", "12.5", "2", "1"]]
    console.photograph("overview")
    console.find("a[href='#/models/churn']").click()
    console.shows("#cost", "12.5")
    with otnode.Client(server, tenant="models") as other:
        other.delete("churn")
    console.open(server, "#/default/stuck")
    console.shows("#blocked", "cannot take their mass: 0")


def test_drift_is_drawn_and_explained(console: Console, client: otnode.Client, server: str) -> None:
    random = np.random.default_rng(1)
    client.create("x", random.normal(size=(200, 4)), random.normal(size=(150, 4)), threshold=2.5,
                  columns=["age", MARKUP, "visits", "basket"], retain={"targets": {"points": 150}})
    console.open(server, "#/default/x")
    console.shows("#shape", "threshold 2.5")
    console.shows("#columns", "age")
    assert console.text("#above") == ""
    wait_for("the threshold's line", lambda: console.pixels("#chart", "bad") > 100)
    for step in range(24):
        rows = random.normal([0, 2 * (step > 10), 0, 0], size=(10, 4))
        last = client.update("x", otnode.Batch().append("target", rows))
        console.shows("#caption", f"version {last.version}")
    console.shows("#above", "above the threshold")
    console.shows("#columns-note", f"version {last.version}")
    assert console.text("#columns .name") == MARKUP
    assert console.browser.find_elements("css selector", "main img, main b") == []
    assert last.time and console.text("#reading").endswith(f"{last.time.astimezone():%H:%M:%S}")
    console.photograph("drift")


def test_unmatched_points_the_radius_and_changes(
        console: Console, client: otnode.Client, server: str) -> None:
    random = np.random.default_rng(3)
    drivers, riders = (random.normal([52.52, 13.40], [0.03, 0.07], (n, 2)) for n in (130, 90))
    first = client.create("fleet", drivers, riders, metric="haversine", mass="maximal",
                          max_cost=1.5, source_ids=[f"driver-{i}" for i in range(130)],
                          target_ids=[f"rider-{i}" for i in range(90)])
    console.open(server, "#/default/fleet")
    console.shows("#radius", "radius 1.5 km")
    console.shows("#unmatched", f"{130 - first.shipped:g} sources, {90 - first.shipped:g} targets")
    assert console.text("#changes") == "" and console.pixels("#plot", "good") == 0

    batch = otnode.Batch().upsert("source", ["driver-0", "driver-1", "new"], drivers[5:8] + 0.004)
    batch.delete("source", client.plan("fleet").sources[10:14])
    changes = client.update("fleet", batch, changes=True).changes or []
    gone = sum(change.mass == 0 for change in changes)
    console.shows("#changes", "Version 2:")
    assert [console.text(f"#changes .{kind}") for kind in ("made", "gone", "moved")] == [
        f"{len(changes) - gone} flows new or changed", f"{gone} gone", "3 points new or moved"]
    wait_for("the marks", lambda: all(console.pixels("#plot", ink) for ink in ("good", "bad")))
    console.photograph("dispatch")


def test_a_monitor_shows_its_columns(console: Console, client: otnode.Client, server: str) -> None:
    random = np.random.default_rng(1)

    def orders(count: int, cash: float = 0.2, untipped: float = 0.05) -> dict[str, Any]:
        return {"price": random.lognormal(3, 0.6, count), "visits": random.poisson(2, count),
                MARKUP: np.where(random.random(count) < cash, MARKUP, "card"),
                "tip": np.where(random.random(count) < untipped, np.nan, random.random(count)),
                "look": random.normal(size=(count, 4)), "id": np.arange(count)}

    client.create_monitor("m", orders(1000), window=200)
    console.open(server, "#/default/m")
    console.shows("#window", "0 of 200 rows")
    client.add_rows("m", orders(200))
    console.shows("#drift", "no drift")
    assert console.text(".plan") == "" and "Ignored: id" in console.text("#verdict-note")
    client.add_rows("m", orders(200, cash=0.9, untipped=0.3))
    console.shows("#verdict-columns .drifted .name", MARKUP)
    second = console.text("#verdict-columns li:nth-child(2).drifted")
    assert second.startswith("tip") and "→ 3" in second and console.text("#drift") == "drift"
    before, after = (console.find(f".sideways .{side}").rect for side in ("reference", "current"))
    assert before["width"] > 4 * after["width"] > 0
    assert console.browser.find_elements("css selector", "main img, main b") == []
    console.photograph("monitor")
    console.open(server)
    console.shows("#totals", "1 drifted")


def test_the_drift_report(console: Console, tmp_path: Path) -> None:
    random = np.random.default_rng(1)
    files = tmp_path / "reference.csv", tmp_path / "<i>today.csv"
    for file, shift in zip(files, (0, 1)):
        rows = random.normal([0, shift, 0], size=(80, 3))
        rows[7, 2] += 6 * shift
        file.write_text(f"id,age,{MARKUP},visits\n" + "".join(
            f"<u>{i},{a},{b},{c}\n" for i, (a, b, c) in enumerate(rows)))
    report = tmp_path / "report.html"
    subprocess.run([os.environ["OTNODE_BINARY"], "drift", *files, "--report", report], check=True)
    console.browser.get(report.as_uri())
    assert console.text("h1").startswith("Drift in 1 of 3 columns: " + MARKUP)
    assert console.text(".drifted h3 bdi") == MARKUP
    assert console.text(".samples div + div td") == "<u>7"
    assert console.find(".upright .current[style*='100%'], .upright .reference[style*='100%']"
                        ).rect["height"] > 50
    assert console.text(".samples div + div h3").endswith("<i>today.csv")
    assert console.browser.find_elements("css selector", "img, b, bdi i, u, script") == []
    assert console.find("svg rect").rect["x"] < console.find("svg .cost line").rect["x"]
    assert console.browser.execute_script("return performance.getEntriesByType('resource')") == []
    console.photograph("report")


def test_holds_the_unmatched_and_finding(
        console: Console, client: otnode.Client, server: str) -> None:
    random = np.random.default_rng(1)
    client.create("x", random.random((60, 2)), random.random((40, 2)), mass="maximal",
                  max_cost=0.02, source_ids=[MARKUP, *(f"d{k}" for k in range(59))],
                  holds=[(MARKUP, 0), ("d1", 1)])
    plan = client.plan("x")
    idle = next(f"d{k}" for k in range(59) if f"d{k}" not in plan.sources)
    console.open(server, "#/default/x")
    console.shows("#held", "2 held pairs")
    wait_for("the held pairs", lambda: console.pixels("#plot", "held") > 0)
    console.find(f"#unmatched-list button[value={idle}]").click()
    console.shows("#marker", f"source {idle} · unmatched")
    console.find("#find").send_keys(MARKUP, Keys.ENTER)
    console.shows("#marker", "held")
    console.photograph("holds")
    console.find("#find").send_keys("?", Keys.ENTER)
    console.shows("#found", "No point has this ID")


def test_an_instance_with_no_positions_gets_a_table(
        console: Console, client: otnode.Client, server: str) -> None:
    client.create("x", pairs=[(MARKUP, "kim", 4), ("bo", "lee", 9), ("cy", "lee", 12)],
                  mass="maximal", holds=[(MARKUP, "kim")])
    console.open(server, "#/default/x")
    console.shows("#flows", f"{MARKUP}kim14heldbolee19")
    console.shows("#unmatched-list", "cy")
    console.photograph("table")
    console.find("#find").send_keys("lee", Keys.ENTER)
    wait_for("one row", lambda: console.text("#flows") == "bolee19")
    assert console.browser.find_elements("css selector", "main img, main b") == []

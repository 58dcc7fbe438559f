"""What the live page costs a track, how soon it shows a step, and whether its memory stays flat.

It needs the extra `dev` and chromium. Name `speed` or `memory` to run only that; speed needs an
idle machine.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import Page
from threadpoolctl import threadpool_limits

import hil

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from live_pages import Served, chromium, live, opened

BENCH, SNR_DB, SEED = "emulated-lab", 20, 1
SPELL_S, ROUNDS, STEPS = 4.0, 5, 10_000

# The second animation frame comes after the one in which the plots were painted.
NOTE_PAINTS = """
window.paints = [];
window.WebSocket = class extends WebSocket {
  constructor(url) {
    super(url);
    this.addEventListener("message", ({ data }) => {
      const { history, reading } = JSON.parse(data);
      if (!history || !window.isNoting) return;
      const note = () => paints.push([reading.count, history.at(-1).time_s, Date.now() / 1000]);
      requestAnimationFrame(() => requestAnimationFrame(note));
    });
  }
};
"""


def step_of(served: Served) -> int:
    status, body = served.request("download/result.json")
    return json.loads(body).get("step", 0) if status == 200 else 0


def served_step_ms(served: Served, page: Page | None = None) -> np.ndarray:
    """Return a step's wall-clock time, the server's CPU time, and that of its serving thread."""
    server = psutil.Process(served.process.pid)

    def now() -> np.ndarray:
        serving = next(thread for thread in server.threads() if thread.id == server.pid)
        cpu_s = sum(server.cpu_times()[:2]), serving.user_time + serving.system_time
        return np.array([step_of(served), time.perf_counter(), *cpu_s])

    served.command("track")
    time.sleep(1)
    before = now()
    if page:
        page.evaluate("paints.push([NaN, NaN, NaN]); window.isNoting = true")
    time.sleep(SPELL_S)
    steps, *spent_s = now() - before
    if page:
        page.evaluate("window.isNoting = false")
    served.command("stop")
    time.sleep(0.5)
    return 1e3 * np.array(spent_s) / steps


def plain_step_ms(bench: hil.Bench) -> np.ndarray:
    track = bench.track(10**6)
    for _ in range(50):
        next(track)
    before, steps = np.array([time.perf_counter(), time.process_time()]), 0
    while time.perf_counter() < before[0] + SPELL_S:
        next(track)
        steps += 1
    spent_s = np.array([time.perf_counter(), time.process_time()]) - before
    return 1e3 * np.append(spent_s, 0) / steps


def delays_ms(page: Page) -> np.ndarray:
    """Return how long the oldest step of each frame waited, from its end until the paint."""
    counts, ended_s, painted_s = np.array(page.evaluate("paints"), dtype=float).T
    oldest_s = ended_s[:-1] + np.diff(ended_s) / np.diff(counts)
    delays_s = painted_s[1:] - (time.time() - time.monotonic()) - oldest_s
    return 1e3 * delays_s[np.isfinite(delays_s)]


def print_speed(served: Served, page: Page) -> None:
    tools = page.context.new_cdp_session(page)
    times_ms: dict[str, list[np.ndarray]] = {"No page": [], "A page": [], "A stalled page": []}
    with threadpool_limits(1), hil.open_bench(BENCH, snr_db=SNR_DB, seed=SEED) as bench:
        for _ in range(ROUNDS):
            times_ms["No page"].append(plain_step_ms(bench))
            times_ms["A page"].append(served_step_ms(served, page))
            tools.send("Debugger.enable")
            tools.send("Debugger.pause")
            times_ms["A stalled page"].append(served_step_ms(served))
            tools.send("Debugger.disable")
    for name, spells in times_ms.items():
        wall_ms, cpu_ms, serving_ms = np.mean(spells, axis=0)
        slower = np.array(spells)[:, 0] / np.array(times_ms["No page"])[:, 0] - 1
        print(
            f"{name}: {wall_ms:.1f} ms a step ({slower.mean():+.0%} +- "
            f"{slower.std(ddof=1) / np.sqrt(ROUNDS):.0%}), {cpu_ms:.1f} ms of CPU, "
            f"{serving_ms / cpu_ms:.1%} of it for the page"
        )
    delays = delays_ms(page)
    median, most = np.percentile(delays, [50, 99])
    print(
        f"From a step to its paint, over {len(delays)} frames: median {median:.0f} ms, "
        f"99% within {most:.0f} ms, longest {delays.max():.0f} ms"
    )


def print_memory(served: Served, page: Page) -> None:
    tools = page.context.new_cdp_session(page)
    page.check("#walking")
    served.command("track")
    time.sleep(1)
    for goal in np.linspace(0, STEPS, 6)[1:]:
        while step_of(served) < goal:
            time.sleep(1)
        tools.send("HeapProfiler.collectGarbage")
        heap = tools.send("Runtime.getHeapUsage")
        page_mb = (heap["usedSize"] + heap["backingStorageSize"]) / 1e6
        nodes = tools.send("Memory.getDOMCounters")["nodes"]
        server_mb = psutil.Process(served.process.pid).memory_info().rss / 1e6
        print(f"Step {goal:,.0f}: server {server_mb:.1f} MB, page {page_mb:.1f} MB, {nodes} nodes")


def main() -> None:
    with (
        live(BENCH, "--snr-db", SNR_DB, "--seed", SEED) as served,
        chromium() as browser,
        opened(browser, served) as page,
    ):
        page.add_init_script(NOTE_PAINTS)
        page.reload()
        page.wait_for_selector("[data-connection=live]")
        for name in sys.argv[1:] or ("speed", "memory"):
            {"speed": print_speed, "memory": print_memory}[name](served, page)


if __name__ == "__main__":
    main()

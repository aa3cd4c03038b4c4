"""Set the demo up, and run it through the same monitor as a real plant."""

import logging
import os
import sys
import tempfile
import webbrowser
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from threading import Thread

import numpy as np

from pipetwin.demo import story
from pipetwin.demo.publisher import publish_live
from pipetwin.live.service import serve
from pipetwin.live.shards import Shard
from pipetwin.live.stopping import Stop
from pipetwin_core.common.errors import PipetwinError
from pipetwin_core.common.times import DAY, MINUTE
from pipetwin_core.config import load_plant
from pipetwin_core.config.loading import ENVIRONMENT
from pipetwin_core.model.delivery import Delivery
from pipetwin_core.model.plant import LOOPBACK, DashboardSettings, Plant
from pipetwin_core.monitor import Monitor
from pipetwin_core.simulation import Simulation
from pipetwin_core.store import open_store
from pipetwin_core.system import clock
from pipetwin_core.system.ports import free_port, is_listening, is_loopback, require_free
from pipetwin_dashboard.serving import check_can_serve, url_of

log = logging.getLogger(__name__)

_HISTORY_INTERVAL = 10 * MINUTE
_PORT_FLAGS = {"dashboard": "--port", "broker": "--broker-port", "metrics": "--metrics-port"}


def run_demo(stop: Stop, *, host: str, ports: Mapping[str, int | None], browser: bool) -> None:
    """`ports` is by the server's table in plant.toml. None takes a free one."""
    # Settings meant for a real plant must reach neither the demo nor its dashboard process.
    for variable in ENVIRONMENT:
        if variable != "PIPETWIN_DASHBOARD_PASSWORD" or is_loopback(host):
            os.environ.pop(variable, None)
    os.environ["PIPETWIN_DASHBOARD_HOST"] = host
    chosen = _choose_ports(ports)
    with tempfile.TemporaryDirectory(prefix="pipetwin-demo-", ignore_cleanup_errors=True) as folder:
        config = Path(folder, "plant.toml")
        text = files(__package__).joinpath("plant.toml").read_text(encoding="utf-8")
        config.write_text(text + "".join(f"\n[{table}]\nport = {number}\n" for table, number in chosen.items()))
        plant = load_plant(config)
        check_can_serve(plant.dashboard)

        log.info("This plant is simulated. Making %s days of its history.", story.HISTORY // DAY)
        now = clock.now() // MINUTE * MINUTE
        simulations = story.simulations(plant, now)
        _store_history(plant, simulations, now, stop)
        log.info("To try the commands on it, in another terminal: pipetwin status --config %s", config)
        Thread(target=publish_live, args=(simulations, plant.mqtt, stop), daemon=True).start()
        if browser and _has_screen():
            Thread(target=_open_browser, args=(plant.dashboard, stop), daemon=True).start()
        serve(config, stop, shard=Shard())


def _choose_ports(asked: Mapping[str, int | None]) -> dict[str, int]:
    """Checked here, since the servers' own advice is to edit a plant.toml that the user does not have."""
    chosen = {server: port for server, port in asked.items() if port}
    if len(set(chosen.values())) < len(chosen):
        raise PipetwinError(f"{' and '.join(_PORT_FLAGS[server] for server in chosen)} must be different ports.")
    for server, flag in _PORT_FLAGS.items():
        if server in chosen:
            require_free(LOOPBACK, chosen[server], f"The demo's {server} server", f"Choose another with {flag}.")
        else:
            usual = DashboardSettings().port
            chosen[server] = free_port(usual if server == "dashboard" and usual not in chosen.values() else 0)
    return chosen


def _store_history(plant: Plant, simulations: Sequence[Simulation], now: int, stop: Stop) -> None:
    times = now - np.arange(0, story.HISTORY, _HISTORY_INTERVAL)[::-1]
    with open_store(plant) as store, Monitor(plant, store) as monitor:
        for simulation in simulations:
            if not stop.requested:
                monitor.ingest(Delivery(simulation.readings(times, plant.position(simulation.pipe.id))))


def _has_screen() -> bool:
    """Without one, `webbrowser` would start a text browser in this very terminal."""
    graphical = sys.platform in ("darwin", "win32") or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return bool(graphical) and sys.stderr.isatty()


def _open_browser(settings: DashboardSettings, stop: Stop) -> None:
    while not stop.wait(0.2):
        if is_listening(settings.host, settings.port):
            webbrowser.open(url_of(settings))
            return

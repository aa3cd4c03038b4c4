"""`pipetwin run` and `pipetwin demo` with the processes that they start."""

import json
import os
import re
import signal
import socket
from pathlib import Path

import pytest

from pipetwin_core.common.times import DAY, HOUR
from pipetwin_core.config import load_plant
from pipetwin_core.store import open_store
from pipetwin_core.store.history import read_pages
from pipetwin_core.system.ports import is_listening
from tests.support.mosquitto import publish
from tests.support.plants import alerts_in, plain_messages, statuses, stored_count, write_plant
from tests.support.programs import free_port, pipetwin, wait_until


def children_of(process):
    listed = Path(f"/proc/{process.pid}/task/{process.pid}/children")
    if not listed.exists():
        pytest.skip("this system has no /proc to list child processes")
    return [int(pid) for pid in listed.read_text().split()]


def is_alive(pid):
    try:
        return "zombie" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


def listening_addresses(port):
    """From the kernel's table, where 0100007F is 127.0.0.1."""
    rows = [row.split() for name in ("tcp", "tcp6") for row in Path(f"/proc/net/{name}").read_text().splitlines()[1:]]
    return [row[1].split(":")[0] for row in rows if row[3] == "0A" and int(row[1].split(":")[1], 16) == port]


@pytest.fixture
def ports():
    return {"broker": free_port(), "dashboard": free_port()}


@pytest.fixture
def config(tmp_path, ports):
    return write_plant(tmp_path, *(f"[{table}]\nport = {port}" for table, port in ports.items()))


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda how: how.name)
def test_the_embedded_broker_and_dashboard_stay_on_loopback_and_end_with_it(config, ports, start, expect_stored, how):
    running = start("run", "--config", config).wait_for("subscribed").wait_for("The dashboard is at")
    publish(ports["broker"], plain_messages(3000))
    expect_stored(config, 3000)
    children = children_of(running)
    assert len(children) == 2
    wait_until(lambda: all(map(listening_addresses, ports.values())), "both servers to listen")
    assert [listening_addresses(port) for port in ports.values()] == [["0100007F"]] * 2

    os.killpg(running.pid, how)  # a terminal sends Ctrl-C to the whole group
    assert running.wait() == (-how if how == signal.SIGKILL else 0)
    if how == signal.SIGKILL:
        wait_until(lambda: not any(map(is_alive, children)), "the children to notice")
    else:
        assert not statuses(config)[0].monitored
    assert not any(map(is_alive, children))
    assert not any(is_listening("127.0.0.1", port) for port in ports.values())


def test_a_burst_of_signals_stops_it_in_order(config, monitor):
    running = monitor(config).wait_for("subscribed")

    def signal_again():
        for _ in range(200):
            running.popen.send_signal(signal.SIGTERM)
        return not running.running

    wait_until(signal_again, "it to stop", interval=0.001)
    assert (running.wait(), statuses(config)[0].monitor.running) == (0, False)


def test_an_embedded_broker_that_dies_is_started_again(config, ports, monitor, expect_stored):
    running = monitor(config).wait_for("subscribed")
    os.kill(children_of(running)[0], signal.SIGKILL)
    running.wait_for("subscribed", times=2)
    publish(ports["broker"], plain_messages(5))
    expect_stored(config, 5)


@pytest.mark.parametrize("table", ["broker", "dashboard"])
def test_a_taken_port_is_named_with_its_mend(config, ports, table):
    with socket.create_server(("127.0.0.1", ports[table])):
        refusal = pipetwin("run", "--config", config, check=False)
    assert refusal.returncode == 1
    assert f"port {ports[table]} on 127.0.0.1 is already in use" in refusal.stderr
    assert f"[{table}]" in refusal.stderr


def test_a_second_monitor_is_refused_or_stands_by(config, ports, monitor, expect_stored):
    first = monitor(config).wait_for("subscribed")
    rival, standby = monitor(config), monitor(config, "--standby")
    assert (rival.wait(), "Another monitor" in rival.log) == (1, True)
    standby.wait_for("Standing by")
    first.stop()
    standby.wait_for("subscribed")
    publish(ports["broker"], plain_messages(5))
    expect_stored(config, 5)


def test_a_silent_pipe_raises_an_alert_by_the_clock(tmp_path, broker, monitor):
    config = write_plant(tmp_path, '[pipes.quiet]\nsilent_after = "2 s"', pipes=[], broker=broker)
    monitor(config).wait_for("subscribed")
    broker.publish([("pipetwin/quiet/readings", json.dumps({"flow_in": 90, "pressure_in": 5.5, "pressure_out": 4}))])
    wait_until(lambda: stored_count(config))
    assert [stored.alert.kind for stored in wait_until(lambda: statuses(config)[0].alerts)] == ["data"]
    assert statuses(config)[0].state == "stale"


def test_retention_deletes_old_readings_only_when_asked(tmp_path, broker, monitor, expect_stored):
    config = write_plant(tmp_path, '[store]\nkeep_readings = "2 d"', broker=broker)
    monitor(config).wait_for("subscribed")
    broker.publish([message for hour in range(120) for message in plain_messages(1, first=hour * 3600)])
    expect_stored(config, 120)
    with open_store(load_plant(config)) as store:
        wait_until(lambda: sum(map(len, read_pages(store, "main"))) == 72, interval=0.2)


def test_the_demo_finds_what_was_planted_and_touches_no_other_store(tmp_path, start):
    (folder := tmp_path / "users own").mkdir()
    write_plant(folder)
    environment = {"PIPETWIN_STORE_URL": f"sqlite:///{folder}/real.db"}
    ports = {flag: free_port() for flag in ("--port", "--broker-port", "--metrics-port")}
    demo = start("demo", *(word for pair in ports.items() for word in pair), cwd=folder, env=environment)
    demo.wait_for("subscribed")
    wait_until(lambda: all(is_listening("127.0.0.1", port) for port in ports.values()))
    config = Path(re.search(r"--config (.*)", demo.log)[1])
    before = statuses(config)
    wait_until(lambda: all(new.readings > old.readings + 2 for new, old in zip(statuses(config), before, strict=True)))
    assert min(status.last_reading_at - status.first_reading_at for status in before) > 150 * DAY - HOUR
    loud = [stored for stored in alerts_in(config) if stored.alert.severity != "info"]
    assert {(stored.pipe, stored.alert.kind.value) for stored in loud} == {
        ("raw-water", "fouling"),
        ("cooling-return", "fouling"),
        ("east-transfer", "leak"),
        ("booster-outlet", "sensor"),
        ("rising-main", "restriction"),
        ("trunk-main", "fouling"),
    }
    assert [stored.alert.span_m for stored in loud if stored.pipe == "trunk-main"] == [(3000, 4500)]
    assert pipetwin("status", "--config", config).stdout.startswith("Simulated data.")
    assert demo.stop(signal.SIGINT) == 0
    assert not config.parent.exists()
    assert [path.name for path in folder.iterdir()] == ["plant.toml"]


def test_the_demo_names_the_flag_of_a_taken_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refusal = pipetwin("demo", "--broker-port", taken.getsockname()[1], check=False)
    assert refusal.returncode == 1
    assert refusal.stderr.endswith("is already in use. Choose another with --broker-port.\n")

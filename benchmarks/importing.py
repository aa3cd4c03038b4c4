"""`pipetwin import` of one simulated pipe, beside pandas, fluids and to_sql; and `status` afterwards.

python -m benchmarks.importing [--rows N ...]
python -m benchmarks.importing --records FOLDER ... [--against OTHER/bin/pipetwin]

The second gives the CPU seconds of importing each folder's readings.csv.gz under its plant.toml.
"""

import argparse
import compileall
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from pipetwin_core.common.times import SECOND
from pipetwin_core.config import load_plant
from pipetwin_core.simulation import Instruments, Simulation
from tests.support.plants import stored_count, write_plant
from tests.support.programs import PIPETWIN

FIRST_READING = 1_420_070_400 * SECOND  # 2015, which leaves room for ten million readings
# A child's peak memory starts from its parent's, so the command is started by a small process in between.
MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "used = resource.getrusage(resource.RUSAGE_CHILDREN); print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)"
)


def run(*command: object) -> tuple[float, ...]:
    """Seconds, seconds of CPU and peak megabytes of a whole command, start-up included."""
    started = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", MEASURE, *map(str, command)], check=True, stdout=subprocess.PIPE)
    return time.perf_counter() - started, *map(float, done.stdout.split())


def write_readings(config: Path, rows: int, every: float) -> Path:
    simulation = Simulation(load_plant(config).pipes[0], instruments=Instruments(missing=0, spikes=0))
    path = config.with_name("readings.csv")
    for first in range(0, rows, 500_000):
        times = FIRST_READING + np.arange(first, min(rows, first + 500_000)) * round(every * SECOND)
        stamps = np.datetime_as_string(times.astype("datetime64[us]"), unit="s", timezone="UTC")
        frame = pd.DataFrame({"time": stamps, **simulation.raw(times)}).round(4)
        frame.to_csv(path, mode="a", header=not first, index=False)
    return path


def one_round(config: Path, readings: Path, rows: int) -> dict[str, float]:
    for old in config.parent.glob("*.db*"):
        old.unlink()
    ours, cpu, memory = run(*PIPETWIN, "import", readings, "--config", config)
    if stored_count(config) != rows:
        sys.exit("Not every row was stored.")
    script = Path(__file__).parent / "peers" / "plain_import.py"
    peer, peer_cpu, peer_memory = run(sys.executable, script, readings, config.with_name("peer.db"))
    return {
        "pipetwin s": ours,
        "pandas s": peer,
        "pipetwin CPU s": cpu,
        "pandas CPU s": peer_cpu,
        "pipetwin MB": memory,
        "pandas MB": peer_memory,
        "status s": run(*PIPETWIN, "status", "--config", config)[0],
        "bytes a row": config.with_name("pipetwin.db").stat().st_size / rows,
    }


def cpu_for_record(command: list[str], record: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        config = shutil.copyfile(record / "plant.toml", Path(folder, "plant.toml"))
        return run(*command, "import", record / "readings.csv.gz", "--config", config)[1]


def compare(records: list[Path], other: str | None) -> None:
    for record in records:
        ours = cpu_for_record(PIPETWIN, record)
        figures = {"CPU s": round(ours, 2)}
        if other:
            theirs = cpu_for_record([other], record)
            figures |= {"other CPU s": round(theirs, 2), "times as fast": round(theirs / ours, 1)}
        print(record.name, json.dumps(figures), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--every", type=float, default=10, help="seconds between readings")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--records", type=Path, nargs="+", metavar="FOLDER", help="import these instead")
    parser.add_argument("--against", metavar="PROGRAM", help="another pipetwin, to import the records as well")
    options = parser.parse_args()
    # pip compiles what it installs, as it did pandas. A checkout may never have been compiled.
    for package in ("pipetwin", "core", "ingest"):
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    if options.records:
        compare(options.records, options.against)
        return
    for rows in options.rows:
        with tempfile.TemporaryDirectory() as folder:
            config = write_plant(Path(folder))
            readings = write_readings(config, rows, options.every)
            rounds = [one_round(config, readings, rows) for _ in range(options.rounds)]
        print(rows, json.dumps({name: round(median(one[name] for one in rounds), 2) for name in rounds[0]}), flush=True)


if __name__ == "__main__":
    main()

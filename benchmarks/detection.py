"""False alerts, detection times and diagnoses on simulated pipes drawn at random.

    python benchmarks/detection.py [TABLE ...] [--rows 'taps/*'] [--pipes 3] [--seed N] [--processes 2]
    python benchmarks/detection.py --case TABLE ROW SEED

Everything here is simulated. A run is the same for the same seed. Each case that is not right is listed below its
table, and --case runs it alone. With this folder on the path, `trials.case(TABLE, ROW, SEED)` rebuilds it.
"""

import argparse
from ast import literal_eval
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from fnmatch import fnmatch

from trials import TABLES, case
from trials.cases import Result

from pipetwin_core.common.times import DAY
from pipetwin_core.detect import tuning
from pipetwin_core.model.findings import Alert


def retune(settings: list[str]) -> None:
    for setting in settings:
        name, _, value = setting.partition("=")
        setattr(tuning, name, literal_eval(value))


def run(table: str, row: str, seed: int) -> Result:
    built = case(table, row, seed)
    return built.judge(built.watch())


def summary(alert: Alert, start: int) -> str:
    until = f" to {(alert.cleared_at - start) / DAY:.2f}" if alert.cleared_at else ""
    return f"{alert.kind} {alert.subject} ({alert.severity}) day {(alert.raised_at - start) / DAY:.2f}{until}"


def explain(table: str, row: str, seed: int) -> None:
    built = case(table, row, seed)
    simulation, pipe, outcome = built.simulation, built.simulation.pipe, built.watch()
    print(
        f"{pipe.line.sections}\n{[(sensor.name, sensor.at) for sensor in pipe.sensors]}\n{type(pipe.liquid).__name__}"
    )
    print(
        f"Nominal flow {simulation.flow:.4g} m3/s and loss {simulation.loss:.0f} Pa; a reading every {built.interval} s"
    )
    print(f"{replace(simulation, pipe=None, faults=())}\n")
    for fault in sorted(simulation.faults, key=lambda fault: fault.start):
        until = f" to {(fault.end - built.start) / DAY:.2f}" if fault.end else ""
        print(f"Planted on day {(fault.start - built.start) / DAY:.2f}{until}: {fault}")
    for alert in outcome.alerts:
        print(f"\n{summary(alert, built.start)}: {alert.message}")
    print(f"\n{outcome.condition}\n\n{replace(built.judge(outcome), loud=[])}")


def show(name: str, arguments: argparse.Namespace, pool: ProcessPoolExecutor) -> None:
    table, results, failed = TABLES[name], [], []
    runs = {}
    for key, row in table.rows.items():
        if any(fnmatch(key, pattern) for pattern in arguments.rows):
            first, pipes = arguments.seed + table.first_seeds[key], max(round(row.pipes * arguments.scale), 1)
            seeds = range(first, first + (arguments.pipes or pipes))
            runs[key] = {seed: pool.submit(run, name, key, seed) for seed in seeds}
    for key, started in runs.items():
        results.append((table.rows[key], []))
        for seed, each in started.items():
            if error := each.exception():
                raise RuntimeError(f"--case {name} {key} {seed}") from error
            results[-1][1].append(result := each.result())
            if result.grade != "right" or result.first_stands is False or result.span_right is False:
                built = case(name, key, seed)
                alerts = "; ".join(summary(alert, built.start) for alert in result.loud[:6]) or "no alert"
                fault = f", fault on day {(built.began - built.start) / DAY:.2f}" if built.kind else ""
                notes = ", first alert gone" * (result.first_stands is False) + ", wrong span" * (
                    result.span_right is False
                )
                failed.append(f"  --case {name} {key} {seed}: {result.grade}{notes}{fault}: {alerts}")
    if results:
        print(*table.show(results), *failed, "", sep="\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)}; all by default")
    parser.add_argument("--rows", nargs="+", default=["*"], help="by name, with * for any text")
    parser.add_argument("--list", action="store_true", help="name the rows, and run nothing")
    parser.add_argument("--seed", type=int, default=9_000_000)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of pipes")
    parser.add_argument("--pipes", type=int, help="this many in every row")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--case", nargs=3, metavar=("TABLE", "ROW", "SEED"), help="run one, and print all about it")
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE", help="try other numbers for tuning.py")
    arguments = parser.parse_args()
    if unknown := {each.partition("=")[0] for each in arguments.set} - set(vars(tuning)):
        parser.error(f"tuning.py has no {unknown.pop()}")
    retune(arguments.set)
    if unknown := set(arguments.tables) - set(TABLES):
        parser.error(f"there is no table {unknown.pop()}; choose from {', '.join(TABLES)}")
    if arguments.case:
        explain(*arguments.case[:2], int(arguments.case[2]))
    elif arguments.list:
        print(*(f"{name}: {' '.join(TABLES[name].rows)}" for name in arguments.tables or TABLES), sep="\n")
    else:
        with ProcessPoolExecutor(arguments.processes, initializer=retune, initargs=(arguments.set,)) as pool:
            try:
                for name in arguments.tables or TABLES:
                    show(name, arguments, pool)
            finally:
                pool.shutdown(cancel_futures=True)

"""Alerts on years of measured fouling, beside those of a rule that a spreadsheet can apply.

    git clone https://github.com/pwn-drinking-water-production/python-pwn-productiecapaciteit-infiltratiegebieden pwn
    python benchmarks/mains.py pwn/productiecapaciteit/data/Merged [--only IK104] [--chart docs/images/mains.png]

The readings are those of collector mains of the Dutch utility PWN, published by Bas des Tombe under the MIT licence.
The folder may instead hold a folder for each record, with a plant.toml and a readings.csv.gz.
The chart needs matplotlib, which is in the environment that `make test` makes.

The source has no geometry, so it is invented here, and no record of fouling, so a rule says which days were fouled.
That rule looks at the same figure as the spreadsheet's, which favours the spreadsheet. No leak is known.
"""

import argparse
import time
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pipetwin
from pipetwin_core.config import build_plant

CREDIT = "Measured by PWN; published by Bas des Tombe (MIT licence). Geometry invented; no leak is known."
COLUMNS = {"Q": "flow_out", "gws0": "pressure_in", "P": "pressure_out", "gwt0": "temperature", "spui": "flushing"}
# A tidy record leaves out the hours of flushing and starts on a quiet day (model-chosen). Its length, in metres, is
# about that at which a clean pipe would lose what this one then does.
TIDY = {
    "IK101": ("2016-03-01", 131),
    "IK104": ("2016-05-01", 134),
    "IK105": ("2021-10-01", 674),
    "IK92": ("2020-12-05 12:00", 566),
    "IK93": ("2020-04-15", 91),
    "IK96": ("2021-07-15", 1150),
}
FLUSHING_ABOVE = 2  # m³/h
RAISE_AT, CLEAR_AT = 0.25, 0.12  # the spreadsheet's limits

Spells = list[tuple[pd.Timestamp, pd.Timestamp]]


@dataclass(frozen=True)
class Record:
    name: str
    readings: pd.DataFrame
    config: dict[str, Any]

    @property
    def tidy(self) -> bool:
        return "flushing" not in self.readings


@dataclass(frozen=True)
class Result:
    record: Record
    rise: pd.Series  # each day's median of loss ÷ flow², against the baseline's
    alerts: pd.DataFrame  # pipetwin's warnings and worse, but for those about missing data
    rises: Spells  # those of them that are about fouling or a restriction
    spreadsheet: Spells
    seconds: float  # of CPU

    def covered(self, spells: Spells) -> tuple[int, int]:
        """A day is plainly fouled if 9 in 10 days of the month up to it were over the spreadsheet's limit."""
        fouled = self.rise.index[self.rise.rolling("30D", min_periods=20).quantile(0.1) > RAISE_AT]
        return sum(any(start <= day <= end for start, end in spells) for day in fouled), len(fouled)


def _config(length: float, baseline: str, accuracy: dict[str, str]) -> dict[str, Any]:
    head = {"unit": "mH2O", **accuracy}
    sensors = {"flow_out": {"unit": "m3/h"}, "pressure_in": head, "pressure_out": head, "temperature": {"unit": "degC"}}
    pipe = {"length": f"{length:.0f} m", "diameter": "300 mm", "roughness": "0.1 mm", "fluid": "water"}
    return {"pipes": {"main": pipe | {"baseline": baseline, "sensors": sensors}}}


def from_public_file(path: Path) -> Iterator[Record]:
    """The readings on the hour. Their times have no zone, and are taken as UTC."""
    table = pd.read_feather(path).set_index("Datum")[list(COLUMNS)].rename(columns=COLUMNS).rename_axis("time")
    table = table[table.index == table.index.floor("h")].tz_localize("UTC").round(3)
    yield Record(f"main-as-logged-{path.stem}", table, _config(500, "21 d", {}))
    if path.stem in TIDY:
        start, length = TIDY[path.stem]
        tidy = table[table.flushing <= FLUSHING_ABOVE].drop(columns="flushing")[start:]
        yield Record(f"main-{path.stem}", tidy, _config(length, "60 d", {"accuracy": "0.02 mH2O"}))


def records(folder: Path) -> Iterator[Record]:
    for path in sorted(folder.glob("IK*.feather")):
        if "-" not in path.stem:
            yield from from_public_file(path)
    for path in sorted(folder.glob("*/readings.csv.gz")):
        config = tomllib.loads(path.with_name("plant.toml").read_text())
        yield Record(path.parent.name, pd.read_csv(path, index_col="time", parse_dates=True), config)


def _resistance(readings: pd.DataFrame) -> pd.Series:
    """Of the hours with a good flow and a loss."""
    loss = readings.pressure_in - readings.pressure_out
    return (loss / readings.flow_out**2)[(readings.flow_out > 0.5 * readings.flow_out.median()) & (loss > 0)]


def spreadsheet_rule(rise: pd.Series) -> Spells:
    """The median of 14 days, if 7 have readings, raises an alert above `RAISE_AT`, and clears it below `CLEAR_AT`."""
    spells: Spells = []
    raised = None
    for day, value in rise.rolling("14D", min_periods=7).median().items():
        if raised is None and value > RAISE_AT:
            raised = day
        elif raised is not None and value < CLEAR_AT:
            spells, raised = [*spells, (raised, day)], None
    return spells if raised is None else [*spells, (raised, rise.index[-1])]


def judge(record: Record) -> Result:
    resistance, baseline = _resistance(record.readings), build_plant(record.config).pipes[0].baseline
    learned = resistance.index[int(baseline / 3600)]  # only usable hours count towards it
    rise = resistance.resample("D", label="right").median().dropna() / resistance[:learned].median() - 1
    started = time.process_time()
    alerts = pipetwin.analyse(record.readings, record.config).alerts
    seconds = time.process_time() - started
    alerts = alerts[(alerts.kind != "data") & (alerts.severity != "info")]
    alerts = alerts.assign(cleared_at=alerts.cleared_at.fillna(rise.index[-1]))
    rises = alerts[alerts.kind.isin(["fouling", "restriction"])]
    spells = list(zip(rises.raised_at, rises.cleared_at, strict=True))
    return Result(record, rise, alerts, spells, spreadsheet_rule(rise[learned:]), seconds)


def _row(name: str, results: list[Result]) -> str:
    def covered(spells: str) -> str:
        shown, days = np.sum([result.covered(getattr(result, spells)) for result in results], axis=0)
        return f"{1000 * shown // days / 10:g} %" if days else "-"  # never rounded up to 100

    cells = (
        name,
        f"{sum(np.ptp(result.record.readings.index).days for result in results) / 365.25:.1f}",
        sum(result.covered([])[1] for result in results),
        sum(len(result.alerts) for result in results),
        sum(len(result.rises) for result in results),
        sum((result.alerts.kind == "leak").sum() for result in results),
        covered("rises"),
        sum(len(result.spreadsheet) for result in results),
        covered("spreadsheet"),
    )
    return f"| {' | '.join(map(str, cells))} |"


def print_table(results: list[Result]) -> None:
    print(
        "| record | years | fouled days | pipetwin: all alerts | fouling or restriction | leak | fouled days covered "
        f"| spreadsheet: alerts | fouled days covered |\n{'|---' * 9}|"
    )
    for tidy, name in ((True, "**all tidy**"), (False, "**all as logged**")):
        if group := [result for result in results if result.record.tidy == tidy]:
            print(*(_row(result.record.name, [result]) for result in group), _row(name, group), sep="\n")
    rows, seconds = sum(len(result.record.readings) for result in results), sum(result.seconds for result in results)
    print(f"\n{rows:,} readings took {seconds:.0f} s of CPU.\n{CREDIT}")


def draw(results: list[Result], path: Path) -> None:
    """Every tidy record, so that none is picked for its looks."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    ink, blue, orange, grey = "#33404d", "#1f6fb2", "#d9822b", "#9aa5b1"
    rows = (len(results) + 1) // 2
    figure = Figure(figsize=(11, 1.2 + 2 * rows), dpi=130, layout="constrained")
    for number, result in enumerate(results, 1):
        axes, weekly = figure.add_subplot(rows, 2, number), 100 * result.rise.resample("W").median()
        top = max(weekly.quantile(0.99) * 1.15, 50)
        bottom = max(min(weekly.quantile(0.02), 0), -100) - 0.04 * top
        lane = 0.085 * (top - bottom)
        axes.axhline(0, color=grey, linewidth=0.6)
        axes.plot(weekly.clip(bottom, top), color=ink, linewidth=1)
        others = result.alerts[~result.alerts.kind.isin(["fouling", "restriction"])].raised_at
        for depth, spells, colour in ((1, result.rises, blue), (2, result.spreadsheet, orange)):
            for start, end in spells:
                axes.plot([start, end], [bottom - depth * lane] * 2, color=colour, linewidth=3, solid_capstyle="butt")
                axes.plot(start, bottom - depth * lane, "|", color=colour, markersize=8, markeredgewidth=1.5)
        axes.plot(others, [bottom - lane] * len(others), "x", color=ink, markersize=4)
        axes.set_yticks([tick for tick in axes.get_yticks() if bottom <= tick <= top])
        axes.set_ylim(bottom - 2.7 * lane, top)
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:+.0f} %" if value else "0")
        years = pd.date_range(weekly.index[0], weekly.index[-1], freq="YS")
        axes.set_xticks(years, years.year)
        axes.set_title(result.record.name.removeprefix("main-"), loc="left", fontsize=10, fontweight="bold", color=ink)
        counts = f"alerts: pipetwin {len(result.alerts)}, spreadsheet {len(result.spreadsheet)}"
        axes.set_title(counts, loc="right", fontsize=9, color=ink)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(grey)
        axes.tick_params(color=grey, labelcolor=ink, labelsize=8.5)
    keys = {
        "Loss ÷ flow² against the baseline (weekly)": {"color": ink, "linewidth": 1},
        "pipetwin: fouling or restriction": {"color": blue, "linewidth": 3},
        "pipetwin: any other alert": {"color": ink, "marker": "x", "linewidth": 0},
        "Spreadsheet: 14-day median over +25 %": {"color": orange, "linewidth": 3},
    }
    handles = [Line2D([], [], label=label, **style) for label, style in keys.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=4, frameon=False, fontsize=9, labelcolor=ink)
    figure.supxlabel(CREDIT, fontsize=8.5, color=ink)
    figure.savefig(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", help="the records with this in their name")
    parser.add_argument("--chart", type=Path, help="draw the tidy records in this PNG file; needs matplotlib")
    arguments = parser.parse_args()
    judged = [judge(record) for record in records(arguments.folder) if arguments.only in record.name]
    if not judged:
        parser.error(f"no record in {arguments.folder}: expected files such as IK104.feather")
    print_table(judged)
    if arguments.chart:
        draw([result for result in judged if result.record.tidy] or judged, arguments.chart)

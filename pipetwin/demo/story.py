"""What has happened to each of the demo's pipes."""

from dataclasses import replace

from pipetwin_core.common.times import DAY, HOUR, SECOND
from pipetwin_core.model.plant import Plant
from pipetwin_core.model.readings import Channel
from pipetwin_core.physics.liquids import ZERO_CELSIUS
from pipetwin_core.simulation import Cleaned, Drift, Fouling, Leak, Restriction, Simulation

HISTORY = 150 * DAY
_DAY_SECONDS = DAY / SECOND


def simulations(plant: Plant, now: int) -> list[Simulation]:
    """In the order of the plant's pipes. Their instruments err in the same way whenever the demo is started."""
    pipe = plant.pipe
    stories = [
        Simulation(pipe("north-main"), seed=1),
        Simulation(
            pipe("raw-water"),
            seed=2,
            velocity=1.8,
            faults=[Fouling(now - 120 * DAY, rise=0.18, over=120 * _DAY_SECONDS, mechanism="deposit")],
        ),
        Simulation(
            pipe("cooling-return"),
            seed=3,
            velocity=2.2,
            temperature=ZERO_CELSIUS + 32,
            season=4,
            faults=[Fouling(now - 135 * DAY, rise=0.24, over=105 * _DAY_SECONDS), Cleaned(now - 30 * DAY)],
        ),
        Simulation(pipe("east-transfer"), seed=4, faults=[Leak(now - 30 * HOUR, share=0.04, position=0.62)]),
        Simulation(
            pipe("booster-outlet"),
            seed=5,
            duty="pumps",
            faults=[Drift(now - 25 * DAY, Channel.PRESSURE_OUT, offset=-15_000, over=25 * _DAY_SECONDS)],
        ),
        Simulation(pipe("fuel-oil"), seed=6, velocity=0.9, temperature=ZERO_CELSIUS + 35, season=6),
        Simulation(
            pipe("rising-main"),
            seed=7,
            duty="pumps",
            velocity=1.3,
            faults=[Restriction(now - 6 * DAY, rise=0.2, position=0.6)],  # air, trapped at a high point
        ),
        Simulation(
            pipe("trunk-main"),
            seed=8,
            velocity=1.1,
            faults=[Fouling(now - 100 * DAY, 0.09, 100 * _DAY_SECONDS, "deposit", span=(3000 / 6500, 4500 / 6500))],
        ),
    ]
    return [replace(each, epoch=now) for each in stories]

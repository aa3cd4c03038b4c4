"""The true flows and pressures along one simulated line."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from pipetwin_core.common.arrays import Booleans, Floats, Integers, Numbers
from pipetwin_core.common.times import DAY, HOUR, SECOND
from pipetwin_core.model.findings import Baseline
from pipetwin_core.model.pipe import Pipe
from pipetwin_core.physics.line import Line
from pipetwin_core.physics.liquids import ZERO_CELSIUS
from pipetwin_core.physics.losses import GRAVITY
from pipetwin_core.simulation.bore import Bore, Wall
from pipetwin_core.simulation.chance import Chance
from pipetwin_core.simulation.duty import Duty, Schedule, smooth_step
from pipetwin_core.simulation.faults import Fault, FlowChange, Flushing, Fouling, Leak
from pipetwin_core.simulation.waves import Waves

Kind = TypeVar("Kind", bound=Fault)

TANK_LEVEL = 3.0  # metres, on average
_GROUND = ZERO_CELSIUS + 10
_VALVE = 0.15  # the share of the outlet's pressure that goes with the square of the flow
_MADE_UP = 0.4  # the share of a leak that a running pump makes up for, by moving along its curve
_VAPOUR = -0.95e5  # the pressure at which the column parts


def emptied(seconds: Floats, first_flow: Floats, volume: Numbers) -> Floats:
    """The share of an even slope's `volume` that a hole at its foot lets out. By Torricelli, √head falls steadily."""
    return np.asarray(1 - np.maximum(1 - seconds * first_flow / (2 * volume + 1e-9), 0) ** 2)


@dataclass
class State:
    """Rows are the edges of the line's pieces, or its offtakes. Flows are m³/s at the inlet's density."""

    temperature: Floats
    density: Floats
    pressure: Floats
    static: Floats  # the part of the pressure above the outlet's that is due to height
    inflow: Floats
    outflow: Floats
    drawn: Floats
    leaking: Floats


@dataclass(frozen=True)
class Hydraulics:
    """The outlet draws the duty's flow, and the inlet supplies that, the offtakes and any leak.

    The ends are the pipe's own: a tank where it has a level sensor, the air where it has a free outlet. With such an
    end on both sides the line runs by gravity, at the flow that its fall allows, and has no duty.
    """

    pipe: Pipe
    seed: int = 0
    faults: Sequence[Fault] = ()
    duty: Duty = "daily"
    velocity: float = 1.5  # m/s at the nominal flow
    outlet_pressure: float = 4e5
    temperature: float = ZERO_CELSIUS + 15  # the year's mean, unless the pipe's is fixed
    season: float = 7.0  # kelvin either side of it
    roughness_ratio: float = 1.3  # as built, over the configured one
    wave_speed: float = 1000.0
    _: KW_ONLY
    waves: bool = False  # solve for the transients after each change of flow; otherwise they are only sketched
    ramp: float = 15.0  # seconds that such a change takes, up to 120
    non_return: bool = False  # nothing passes the inlet while its pump is stopped; always so with a free outlet
    offtake_share: float = 0.2  # of the nominal flow, for each offtake while it is open
    cooling: float = 0.2  # with `temperature_out`: the share of its heat above the ground's that the liquid loses

    @property
    def flow(self) -> float:
        """The nominal flow in m³/s."""
        return self.velocity * self.pipe.area

    @property
    def loss(self) -> float:
        """Pa that the clean pipe takes at the nominal flow and mean temperature."""
        return float(self._bore.clean.sum())

    def friction_rise(self, times: Integers, baseline: Baseline | None = None) -> Floats:
        """The truth, at the nominal flow and mean temperature, or else at a baseline's."""
        temperature = (baseline and baseline.temperature) or self._mean_temperature
        bore, at = self._bore, (baseline.flow if baseline else self.flow, *self._liquid(temperature))
        now = sum(bore.loss(piece, *at, wall) for piece, wall in enumerate(bore.walls(times)))
        return np.asarray(now / sum(bore.loss(piece, *at) for piece in bore.pieces) - 1)

    def leak_flow(self, times: Integers) -> Floats:
        """The truth, in m³/s."""
        return self._steady(times).leaking

    def state(self, times: Integers) -> State:
        state = self._steady(times)
        if not len(times) or (self._from_tank and self._open_outlet):
            return state
        added = self._solved_surge(times) if self.waves else self._sketched_surge(times, state.density[0])
        state.inflow, state.outflow = state.inflow + added[0], state.outflow + added[1]
        state.pressure += added[2:]
        if self.waves:
            state.pressure = np.maximum(state.pressure, _VAPOUR)
        return state

    def _planted(self, kind: type[Kind]) -> list[Kind]:
        return [fault for fault in self.faults if isinstance(fault, kind)]

    def _edge(self, at: float) -> int:
        return int(np.abs(self._bore.line.edges - at).argmin())

    def _liquid(self, temperature: float) -> tuple[float, float]:
        return float(self.pipe.liquid.density(temperature)), float(self.pipe.liquid.viscosity(temperature))

    @property
    def _mean_temperature(self) -> float:
        return self.pipe.temperature or self.temperature

    @property
    def _from_tank(self) -> bool:
        return self.pipe.sensor("level_in") is not None

    @property
    def _open_outlet(self) -> bool:
        return self.pipe.free_outlet or self.pipe.sensor("level_out") is not None

    @cached_property
    def _schedule(self) -> Schedule:
        changes = self._planted(FlowChange)
        if self.non_return or self.pipe.free_outlet:
            changes = [FlowChange(change.start, max(change.factor, 0), end=change.end) for change in changes]
        return Schedule(self.duty, changes, Chance(self.seed), self.ramp)

    @cached_property
    def _bore(self) -> Bore:
        line = self.pipe.line
        cuts = [leak.position for leak in self._planted(Leak)]
        cuts += [end for fouling in self._planted(Fouling) for end in fouling.span]
        cuts += [0.25, 0.5, 0.75] if self.pipe.sensor("temperature_out") else []
        apart = [at for at in np.multiply(cuts, line.length) if np.abs(line.edges - at).min() > 1e-6]
        taps = list(zip(line.stations[1:-1], line.station_heights[1:-1], strict=True))
        cut = Line(line.sections, taps, [*line.offtakes, *apart])
        return Bore(cut, self.roughness_ratio, self.faults, (self.flow, *self._liquid(self._mean_temperature)))

    def _steady(self, times: Integers) -> State:
        line, chance, share = self._bore.line, Chance(self.seed), self._schedule.share(times)
        temperature = self._temperatures(times, share)
        density = np.broadcast_to(self.pipe.liquid.density(temperature), (len(line.edges), len(times)))
        columns = GRAVITY * (density[1:] + density[:-1]) / 2 * np.diff(line.height(line.edges))[:, None]
        static = np.vstack([np.cumsum(columns[::-1], axis=0)[::-1], np.zeros(len(times))])

        def tank(edge: int) -> Floats:
            level = TANK_LEVEL + np.tanh(chance.wander(f"tank {edge}", times, 4 * 3600.0))
            return np.asarray(density[edge] * GRAVITY * level)

        if self._open_outlet:
            outlet = tank(-1) * (not self.pipe.free_outlet)
            usual = density[-1] * GRAVITY * TANK_LEVEL * (not self.pipe.free_outlet)
        elif self._from_tank:
            outlet = usual = density[0] * GRAVITY * TANK_LEVEL - static[0] - self.loss
        else:
            swell = _VALVE * share**2 + 0.01 * chance.wander("level", times, 4 * 3600.0)
            usual = self.outlet_pressure + np.maximum(-static[0], 0)
            outlet = usual + self.outlet_pressure * (swell - _VALVE)

        by_gravity, running = self._from_tank and self._open_outlet, np.clip(share, 0, 1)
        drawn = self._drawn(times) * (1 if by_gravity else running)
        outflow = self.flow * (np.ones(len(times)) if by_gravity else share)
        state = State(temperature, density, static + outlet, static, outflow, outflow, drawn, 0 * outflow)
        walls, leaks = self._bore.walls(times), self._planted(Leak)
        self._walk(state, times, walls, usual)

        # What the inlet asks for is met by correcting the outlet and walking again.
        pumped = (self.non_return or self.pipe.free_outlet) and not self._from_tank
        for _ in range(10 if by_gravity else 3 * bool(leaks) + 1 if self._from_tank else 3 * bool(pumped and leaks)):
            if by_gravity:
                loss = state.pressure[0] - static[0] - outlet
                state.outflow = state.outflow * (np.maximum(tank(0) - static[0] - outlet, 1) / loss) ** 0.6
            elif self._from_tank:
                state.pressure[-1] += tank(0) - state.pressure[0]
            else:
                state.outflow = outflow - state.leaking * (1 - _MADE_UP * running)
            self._walk(state, times, walls, usual)
        if pumped and leaks:
            state.inflow = np.where(share == 0, state.inflow * (state.inflow > 0.02 * self.flow), state.inflow)
            if self.pipe.free_outlet:
                self._drain(state, times, share == 0)
        return state

    def _walk(self, state: State, times: Integers, walls: list[Wall], usual_outlet: Floats) -> None:
        """Upstream from the outlet's flow and pressure, picking up each offtake and leak."""
        bore, flow = self._bore, state.outflow
        leaks = [each for each in self._planted(Leak) if each.active(times).any()]
        state.leaking = np.zeros(len(times))
        viscosity = np.broadcast_to(self.pipe.liquid.viscosity(state.temperature), state.density.shape)
        for edge in range(len(bore.pieces), -1, -1):
            if edge in bore.pieces:
                density, thickness = (each[edge : edge + 2].mean(axis=0) for each in (state.density, viscosity))
                by_volume = flow * state.density[0] / density
                loss = bore.loss(edge, by_volume, density, thickness, walls[edge])
                if narrowing := bore.narrowing[edge]:  # the pressure at a joint is the one just before it
                    loss = loss + narrowing * density * by_volume**2 / 2
                state.pressure[edge] = state.pressure[edge + 1] + loss + state.static[edge] - state.static[edge + 1]
            for at, drawn in zip(self.pipe.line.offtakes, state.drawn, strict=True):
                flow = flow + drawn if self._edge(at) == edge else flow
            for leak in leaks:
                if self._edge(leak.position * bore.line.length) == edge:
                    usual = np.maximum(usual_outlet + state.static[edge] + bore.clean[edge:].sum(), 1e4)
                    opening = leak.share * self.flow * leak.grown(times, leak.over)
                    lost = opening * np.sqrt(np.maximum(state.pressure[edge], 0) / usual)
                    flow, state.leaking = flow + lost, state.leaking + lost * (not isinstance(leak, Flushing))
        state.inflow = flow

    def _drain(self, state: State, times: Integers, stopped: Booleans) -> None:
        """While the pump rests, a rising main empties down to its lowest hole. The next run fills it again."""
        line = self._bore.line
        holes = [leak for leak in self._planted(Leak) if not isinstance(leak, Flushing)]
        if not holes or not len(times):
            return
        hole = min(holes, key=lambda leak: leak.position)
        edge = self._edge(hole.position * line.length)
        volume, head = line.pieces.area[edge:] @ line.pieces.length[edge:], np.maximum(state.static[edge], 0)
        at_first = hole.share * self.flow * hole.grown(times, hole.over)
        at_first *= np.sqrt(head / (head + self._bore.clean[edge:].sum() + 1))

        switches = self._schedule.switches(hole.start, int(times.max()))
        stops, starts = (np.r_[hole.start, switches.time[flow == 0]] for flow in (switches.new, switches.old))
        stop, start = (each[np.maximum(np.searchsorted(each, times) - 1, 0)] for each in (stops, starts))
        rested = np.maximum(np.where(stopped, times, start) - stop, 0) / SECOND
        drained = emptied(rested, at_first, volume)
        refilled = np.where(stopped, 0, (times - start) / SECOND * self.flow / (volume + 1e-9))
        empty = np.clip(drained - refilled, 0, 1) * hole.active(times)
        state.pressure = np.where(stopped, state.static, state.pressure)
        state.pressure = np.maximum(state.pressure - empty * np.maximum(state.pressure[edge], 0), 0)
        state.leaking = np.where(stopped, at_first * np.sqrt(1 - drained), state.leaking)
        state.outflow = np.where(stopped | (empty > 0), 0, state.outflow)

    def _temperatures(self, times: Integers, share: Floats) -> Floats:
        """One row, or one for each edge on a line that cools."""
        inlet = np.full((1, len(times)), self._mean_temperature)
        if self.pipe.temperature is None:
            weather = Chance(self.seed).wander("weather", times, 86400.0)
            inlet += self.season * (0.05 * weather - np.cos(2 * np.pi * times / (365.25 * DAY) - 0.6))
        if not self.pipe.sensor("temperature_out"):
            return inlet
        along = self._bore.line.edges[:, None] / self.pipe.length
        return np.asarray(_GROUND + (inlet - _GROUND) * (1 - self.cooling) ** (along / np.maximum(np.abs(share), 0.3)))

    def _drawn(self, times: Integers) -> Floats:
        """Each offtake is open in about two spells out of three, and its demand wanders."""
        chance, drawn = Chance(self.seed), np.zeros((len(self.pipe.offtakes), len(times)))
        for number, offtake in enumerate(self.pipe.offtakes):
            spell, since = np.divmod(times, (3 + number) * HOUR + 611 * SECOND)
            old, new = (1.0 * (chance.uniform(f"{offtake.name} open", each) < 0.67) for each in (spell - 1, spell))
            demand = np.exp(0.15 * chance.wander(f"{offtake.name} demand", times, 2 * 3600.0))
            drawn[number] = demand * (old + (new - old) * smooth_step(since / SECOND / self.ramp))
        return self.offtake_share * self.flow * drawn

    @cached_property
    def _waves(self) -> Waves:
        bore, (density, viscosity) = self._bore, self._liquid(self._mean_temperature)
        slower = np.array([bore.loss(piece, 0.7 * self.flow, density, viscosity) for piece in bore.pieces])
        return Waves(
            length=bore.line.pieces.length,
            area=bore.line.pieces.area,
            flow=self.flow,
            loss=bore.clean,
            exponent=np.log(slower / bore.clean) / np.log(0.7),
            valve_loss=0.0 if self._open_outlet or self._from_tank else _VALVE * self.outlet_pressure,
            from_tank=self._from_tank,
            density=density,
            speed=self.wave_speed,
            ramp=self.ramp,
        )

    def _solved_surge(self, times: Integers) -> Floats:
        schedule, waves = self._schedule, self._waves
        switches = schedule.switches(int(times.min() - waves.memory * SECOND), int(times.max()))
        demand, setting = schedule.demand(times), schedule.setting(times)
        rate = setting * (demand - schedule.demand(times - SECOND))
        return waves.after(switches, times) + waves.behind(demand * setting, rate)

    def _sketched_surge(self, times: Integers, density: Floats) -> Floats:
        pipe, share = self.pipe, self._schedule.share(times)
        rate = share - self._schedule.share(times - SECOND)
        swing = self._schedule.ringing(times, 2 * pipe.length / self.wave_speed)
        inertia = density * pipe.length * self.velocity * rate
        hammer = 0.3 * density * self.wave_speed * self.velocity * swing
        pressure_rate = (self.loss * np.abs(share) + 2 * _VALVE * self.outlet_pressure * share) * rate
        packing = pipe.area * pipe.length * pressure_rate / (density * self.wave_speed**2)
        along = self._bore.line.edges[:, None] / pipe.length
        pressure = (1 - along) * inertia + (1 - 2 * along) * hammer
        if self._from_tank or self._open_outlet:  # a tank holds its end still
            pressure -= pressure[0 if self._from_tank else -1].copy()
        return np.vstack([packing + self.flow * swing, -0.5 * self.flow * swing, pressure])

"""What the detectors need of a pipe's configuration."""

import math
import zlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pipetwin_core.common.arrays import Booleans, Floats
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.layout import FIRST_TAP, Field, Usual, layout_of
from pipetwin_core.model.pipe import Pipe, Quantity, Sensor
from pipetwin_core.model.readings import Channel
from pipetwin_core.physics.friction import MOST_RELATIVE_ROUGHNESS
from pipetwin_core.physics.liquids import ROOM_TEMPERATURE
from pipetwin_core.physics.losses import GRAVITY
from pipetwin_core.twin.sensors import end_sensor, usual_density


class Instruments:
    def __init__(self, pipe: Pipe) -> None:
        self.pipe, self.line = pipe, pipe.line
        self.layout = layout_of(len(self.line.stations) - 1, len(self.line.offtakes))
        self.meters = pipe.sensor(Channel.FLOW_IN), pipe.sensor(Channel.FLOW_OUT)
        self.ends = end_sensor(pipe, 0), end_sensor(pipe, 1)
        self.cell = pipe.sensor(Channel.PRESSURE_DROP)
        self.transmitters = [self.cell] if self.cell else [end for end in self.ends if end]
        self.density = usual_density(pipe.liquid, pipe.temperature)

        meters = [meter for meter in self.meters if meter]
        self.counters = [meter.channel for meter in meters if meter.totaliser]
        self.two_meters = len(meters) == 2
        self.inlet_weight = 0.5 if self.two_meters else float(self.meters[0] is not None)
        self.meter_share = max(meter.accuracy_share for meter in meters)
        self.balance_share = math.hypot(*(meter.accuracy_share for meter in meters))
        self.balance_zero = math.hypot(*(self._zero(meter) for meter in meters))
        # An accuracy that was only assumed is on the cautious side, and learned noise may overrule some of it.
        self.benefit = 1.0 if any(meter.accuracy_stated for meter in meters) else tuning.ASSUMED_ACCURACY
        self.area = float(self.line.pieces.area[self.line.reference])
        self.creep = tuning.CREEP * self.area + self.balance_zero
        self.stagger = zlib.crc32(pipe.id.encode()) % 64 / 64  # so that pipes are not all checked at once
        self.longest_hold = max(sensor.hold or 0.0 for sensor in pipe.sensors if sensor.quantity != Quantity.SIGNAL)
        self.block = min(tuning.BLOCK, pipe.baseline / tuning.BLOCKS_IN_BASELINE)
        self.ringing = tuning.RINGING + tuning.RINGING_PASSES * self.line.length / tuning.SLOWEST_WAVE
        self.shortest_step = tuning.LEAST_STEP_SECONDS + tuning.STEP_PASSES * self.line.length / tuning.SLOWEST_WAVE
        self.blind_to_seasons = pipe.temperature is not None and pipe.liquid.needs_temperature

    def _zero(self, meter: Sensor) -> float:
        return 0.0 if meter.totaliser else meter.accuracy_absolute / (self.density if meter.mass_flow else 1)

    @cached_property
    def stations(self) -> list[list[Sensor]]:
        """The sensors that share a link: each end's, each tap and each offtake."""
        ends = [[each for each in end if each] for end in zip(self.meters, self.ends, strict=True)]
        return [*ends, *([each] for each in (*self.pipe.taps, *self.pipe.offtakes))]

    def fields_of(self, sensors: Sequence[Sensor]) -> Booleans:
        """The fields that cannot be trusted without them."""
        layout, fields = self.layout, np.zeros((1, self.layout.fields))
        for sensor in sensors:
            if sensor in self.meters:
                layout.blank_meter(fields, np.array([True]), self.meters.index(sensor))
            elif sensor.quantity == Quantity.FLOW:
                fields[:, Field.FLOW_OUT] = fields[:, layout.drawn] = fields[:, layout.design] = np.nan
            elif sensor in self.pipe.taps:
                fields[:, layout.lost.start + self.pipe.taps.index(sensor)] = np.nan
            elif sensor in self.transmitters or (sensor.name == "temperature" and self.pipe.liquid.needs_temperature):
                fields[:, layout.lost] = np.nan
            if sensor in self.ends:
                fields[:, Field.PRESSURE_IN + self.ends.index(sensor)] = np.nan
        return np.asarray(np.isnan(fields[0]))

    def name(self, sensor: Sensor) -> str:
        """As the user knows it."""
        return sensor.name if sensor.tag == sensor.name else f"{sensor.name} ({sensor.tag})"

    @property
    def transmitter_names(self) -> str:
        return " and ".join(map(self.name, self.transmitters))

    def balance_accuracy(self, flow: float) -> float:
        """m³/s by which sound meters may disagree."""
        return self.balance_share * abs(flow) + self.balance_zero

    def loss_accuracy(self, usual: Usual) -> float:
        """The share by which the usual loss may seem wrong with sound instruments."""
        return math.hypot(2 * (self.meter_share + self.balance_zero / usual.flow), usual.loss_error / usual.loss)

    def packing_time(self, usual: Usual) -> float:
        """Seconds: the slowest mode of a line that fills through its own friction, 4 RC / π², at the slowest wave."""
        resistance = 2 * usual.loss / usual.flow
        capacity = self.area * self.line.length / (self.density * tuning.SLOWEST_WAVE**2)
        return 4 * resistance * capacity / math.pi**2

    def pressure_error(self, sensor: Sensor | None, pressure: float) -> float:
        """Pa, by the stated accuracy."""
        if sensor is None:
            return 0.0
        pascals = self.density * GRAVITY if sensor.quantity == Quantity.LEVEL else 1.0
        return sensor.accuracy_share * abs(pressure if pressure == pressure else 0) + sensor.accuracy_absolute * pascals

    def loss_error(self, loss: float, pressure_in: float, pressure_out: float) -> float:
        if self.cell:
            return self.pressure_error(self.cell, loss + self.static * self.cell.includes_static)
        return math.hypot(*map(self.pressure_error, self.ends, (pressure_in, pressure_out)))

    @property
    def static(self) -> float:
        """Pa that the liquid standing in the line puts on the inlet."""
        return self.density * GRAVITY * self.line.rise

    def liquid_at(self, temperature: float) -> tuple[float, float]:
        """Density and viscosity; the usual ones if they are not known at that temperature."""
        for each in (temperature, self.pipe.temperature or ROOM_TEMPERATURE):
            found = float(self.pipe.liquid.density(each)), float(self.pipe.liquid.viscosity(each))
            if math.isfinite(sum(found)):
                return found
        return self.density, 1e-3

    def loss_ratios(self, usual: Usual, *times: float) -> Floats:
        """By how much the usual loss changes with a wall this many times as rough as configured."""
        pieces = self.line.pieces
        roughness = np.minimum(
            pieces.roughness * np.array([1, *times])[:, None], MOST_RELATIVE_ROUGHNESS * pieces.diameter
        )
        losses = (
            pieces._replace(roughness=roughness)
            .losses(usual.flow, *self.liquid_at(usual.temperature))
            .total.sum(axis=1)
        )
        return np.asarray(losses[1:] / losses[0])

    @cached_property
    def nominal_losses(self) -> Floats:
        """Each piece's, at 1 m/s."""
        return self.line.losses(self.area, *self.liquid_at(math.nan)).total

    @cached_property
    def to_signals(self) -> Floats:
        """Signals × spans: what a loss in each span adds to each signal."""
        table = np.ones((self.layout.signals, self.layout.spans))
        table[0] = 0
        table[FIRST_TAP:] = np.tri(self.layout.spans)[:-1] - self.tap_shares[:, None]
        return table

    @cached_property
    def tap_shares(self) -> Floats:
        """Of the whole loss, up to each tap."""
        if self.layout.spans == 1:
            return np.empty(0)
        return np.asarray(np.cumsum(self.line.by_span(self.nominal_losses))[:-1] / self.nominal_losses.sum())

    def upstream(self, position: Floats) -> Floats:
        """Positions × spans: the share of each span's loss that lies before a share of the length."""
        before = self.line.by_span(self.line.upstream(position * self.line.length) * self.nominal_losses)
        return before / self.line.by_span(self.nominal_losses)

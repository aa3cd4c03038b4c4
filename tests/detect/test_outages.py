"""Which blocks are passed over, and how coarse the values are taken to be, on blocks made by hand, one a minute."""

import numpy as np
import pytest

from pipetwin_core.common.times import MINUTE
from pipetwin_core.detect.forward.healthy import Shapes, as_configured
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import BALANCE, FIRST_TAP, Field
from pipetwin_core.detect.infer.outages import outages
from pipetwin_core.detect.infer.resolution import of_steps
from tests.detect.bench import COUNTER, make_pipe, trunk_main

IN, OUT, PRESSURE_OUT = Field.FLOW_IN, Field.FLOW_OUT, Field.PRESSURE_OUT


def blocks(pipe, changes, count):
    """A steady line. Each change is a field, a first block, and its share of the usual from there on."""
    own = Instruments(pipe)
    shapes = Shapes(own, as_configured(own))
    usual = np.full(own.layout.fields, shapes.usual.loss)
    usual[[IN, OUT]] = shapes.usual.flow
    fields = np.ones((count, own.layout.fields))
    for field, first, share in changes:
        fields[first:, field] = share
    return own, shapes, fields * usual


def passed_over(*changes, count=60, pipe=None):
    own, shapes, fields = blocks(pipe or make_pipe(), changes, count)
    resolution = np.full(own.layout.signals, 4.0)  # 2.8 % of the flow
    return outages(own, shapes, np.arange(count) * MINUTE, fields, 1, lambda: resolution).tolist()


def test_an_outlet_that_does_not_follow_the_inlet_is_passed_over_for_45_minutes():
    assert passed_over((IN, 30, 1.08), count=75) == list(range(30, 75))
    assert passed_over((IN, 30, 1.08), count=76) == []


def test_an_outage_that_has_ended_stays_out_but_an_outlet_that_only_trailed_does_not():
    assert passed_over((IN, 30, 1.08), (OUT, 50, 1.08)) == list(range(30, 50))
    assert passed_over((IN, 30, 1.08), (OUT, 33, 1.08)) == []


def test_one_small_move_is_no_sign_of_life_but_two_are():
    assert passed_over((IN, 30, 1.08), (OUT, 33, 1.005)) == list(range(30, 60))
    assert passed_over((IN, 30, 1.08), (OUT, 33, 1.005), (OUT, 40, 1.0)) == []


def test_a_small_move_just_as_the_inlet_moves_is_a_sign_of_life():
    assert passed_over((IN, 30, 1.08), (OUT, 30, 0.995)) == []


def test_at_rest_a_small_flow_at_the_inlet_is_believed_and_a_start_is_not():
    stopped = (IN, 0, 0.0), (OUT, 0, 0.0)
    assert passed_over(*stopped, (IN, 30, 0.05)) == []
    assert passed_over(*stopped, (IN, 30, 1.0)) == list(range(30, 60))


def test_a_counter_that_stops_may_have_lost_its_link_but_a_meter_that_falls_to_zero_has_not():
    stops = (OUT, 30, 0.0), (PRESSURE_OUT, 30, 1.3)
    assert passed_over(*stops, pipe=make_pipe(sensors={"flow_in": COUNTER, "flow_out": COUNTER})) == list(range(30, 60))
    assert passed_over(*stops) == []


def test_held_meters_that_read_above_zero_at_rest_are_taken_to_be_as_coarse_as_any():
    _, shapes, fields = blocks(make_pipe(), [(IN, 0, 0.005), (OUT, 0, 0.006), (IN, 100, 0.006)], 200)
    found = of_steps(shapes, fields, is_new=False)[BALANCE] * shapes.accuracy[BALANCE]
    assert found == pytest.approx(2 * 0.02 * shapes.usual.flow)


def test_a_loss_that_never_moves_is_too_coarse_to_show_that_a_tap_is_off_by_a_tenth():
    _, shapes, fields = blocks(trunk_main(), [], 200)
    assert of_steps(shapes, fields, is_new=False)[FIRST_TAP] * shapes.accuracy[FIRST_TAP] > 0.1 * shapes.usual.loss


def test_the_slight_bends_of_a_compressed_value_are_no_signs_of_life():
    bends = [(OUT, block, 1 + 0.001 * abs(block - 40)) for block in range(30, 50)]
    assert passed_over((OUT, 0, 1.01), (IN, 28, 1.08), *bends) == list(range(28, 60))

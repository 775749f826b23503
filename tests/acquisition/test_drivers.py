"""The contract that every driver keeps, tried through PyVISA against the simulator."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

from fishlidar import InstrumentError
from fishlidar.acquisition._request import make_request
from fishlidar.acquisition.drivers._connect import DRIVERS, connect
from fishlidar.acquisition.drivers._driver import compare
from fishlidar.calibration import load_profile
from fishlidar.hil_sim import InstrumentServer, Simulator, load_scene
from tests.acquisition.rig import noise, settings, wait_for

pytestmark = pytest.mark.parametrize("dialect", [each.__name__.lower() for each in DRIVERS])
SCENE = load_scene("demo")


@contextmanager
def driving(dialect, source=SCENE, server=None, **acquisition):
    request = make_request(settings(**acquisition).acquisition, load_profile())
    with (
        InstrumentServer(source, dialect=dialect, unpaced=True, **server or {}) as instrument,
        closing(connect(instrument.resource, request)) as driver,
    ):
        driver.configure()
        yield driver


def take(driver, segments):
    driver.arm(segments)
    wait_for(driver.is_done)
    return driver.read(segments, segments)


def disagreements(driver, batch):
    return {name for name, each in compare(driver, batch).items() if not each.agrees}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sample_bits": 16, "combine_queries": False},
        {"samples": 500, "record_delay_s": 1.9e-6, "trigger_input": 4, "trigger_slope": "falling"},
        {"inputs": [2], "trigger_level_v": 0.4},
    ],
    ids=["defaults", "words", "window", "one-channel"],
)
def test_a_batch_holds_the_volts_at_the_inputs(dialect, options):
    with driving(dialect, **options) as driver:
        assert type(driver).__name__.lower() == dialect
        batch = take(driver, 4)
        assert driver.errors() == []
    assert len(driver.read_back) >= 10 and not disagreements(driver, batch)
    samples, inputs = options.get("samples", 1000), np.array(options.get("inputs", [1, 2]))
    assert (batch.codes.shape, batch.interval_s) == ((4, len(inputs), samples), 1e-9)
    assert batch.codes.itemsize * 8 == options.get("sample_bits", 8)
    simulator = Simulator(SCENE)
    true = simulator.volts(0, 4, samples=samples, delay_s=batch.delay_s[0])[:, inputs - 1]
    volts = batch.codes * np.array(batch.step_v)[:, None] + np.array(batch.zero_v)[:, None]
    inside = (batch.codes > batch.clip_codes[0]) & (batch.codes < batch.clip_codes[1])
    assert inside.mean() > 0.99
    assert np.abs(volts - true)[inside].max() < 0.51 * driver.request.channels[0].step_v
    fired = simulator.time(0, 4).astype("M8[ns]").view("i8")
    assert np.abs(batch.time_ns - (fired if batch.dated else fired - fired[0])).max() <= 1


def test_reading_rearms_and_a_batch_can_end_early(dialect):
    fired = noise(8)
    with driving(dialect, fired) as driver:
        driver.arm(2)
        wait_for(driver.is_done)
        batches = [driver.read(2, 3)]
        wait_for(driver.is_done)
        batches.append(driver.read(3, 10))
        # Only three pulses are left for this batch of ten.
        assert not any(driver.is_done() for _ in range(20))
        assert driver.stop() == 3
        batches.append(driver.read(3, 2))
        assert not driver.is_done() and driver.stop() == 0
    codes = np.concatenate([batch.codes for batch in batches])
    assert (codes.astype(int) - np.iinfo(codes.dtype).min == fired["codes"].values).all()


def test_a_finer_digitizers_words_arrive_whole(dialect):
    fired = noise(3, dtype="u2")
    with driving(dialect, fired, sample_bits=16) as driver:
        codes = take(driver, 3).codes
    assert (codes.astype(int) - np.iinfo(codes.dtype).min == fired["codes"].values).all()


def test_a_rounded_setting_is_reported_as_it_is(dialect):
    with driving(dialect, server={"faults": ["round-settings"]}) as driver:
        batch = take(driver, 2)
    assert batch.interval_s == 0.8e-9
    assert "sample_rate_hz" in disagreements(driver, batch)
    assert batch.codes.shape[2] * batch.interval_s == pytest.approx(1e-6, rel=0.01)


def test_a_refused_setting_is_named(dialect):
    with (
        pytest.raises(InstrumentError, match="refused input 1 impedance"),
        driving(dialect, server={"faults": ["refuse-setting"]}),
    ):
        pass
    with pytest.raises(InstrumentError, match="refused input 7"), driving(dialect, inputs=[7]):
        pass


def test_the_error_queue_is_emptied_and_configuring_mends_a_reset(dialect):
    with driving(dialect) as driver:
        before = take(driver, 2)
        driver.link.tell("NONSENSE 1")
        assert driver.errors() and not driver.errors()
        driver.link.tell("*RST")
        driver.configure()
        after = take(driver, 2)
    assert (after.step_v, after.zero_v) == (before.step_v, before.zero_v)
    assert not disagreements(driver, after)

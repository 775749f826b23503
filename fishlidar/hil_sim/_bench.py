"""The three bench series of a calibration, as the scene's true instrument would give them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.signal import peak_widths

from fishlidar.core.arrays import Floats
from fishlidar.core.constants import LIGHT_SPEED_M_S
from fishlidar.core.errors import OutputError
from fishlidar.core.profile import ChannelProfile, save_profile
from fishlidar.core.waveforms import make_waveforms
from fishlidar.formats import RawWriter, write_table
from fishlidar.hil_sim._light import place
from fishlidar.hil_sim._optics import PATH_SPEED_M_S, SURFACE_TRANSMISSION, channel_shares
from fishlidar.hil_sim._random import Chance, lognormal
from fishlidar.hil_sim._receiver import ReceiverChain, Signal, code_steps, digitize
from fishlidar.hil_sim._scene import Scene
from fishlidar.hil_sim._simulator import Simulator

_PULSES = 64
_SAMPLES = 500
_STEP_S = 1e-9
_ECHO_SAMPLE = 200
_ATTENUATIONS_DB = range(0, 100, 4)
_VOLTAGE_FACTORS = np.geomspace(0.74, 1.3, 24)
_TARGET_RANGES_M = (60, 80, 100, 130, 160, 200)
_TARGET_REFLECTIVITY = 0.2
# Standard deviations of what the engineer cannot control: about 0.02 dB, and a steady lamp.
_ATTENUATOR_ERROR = 0.002
_LAMP_DRIFT = 0.002


@dataclass(frozen=True)
class _Step:
    conditions: dict[str, float]
    pmt_voltage_v: Floats
    volts: Signal


def record_bench(scene: Scene, folder: str | Path) -> list[Path]:
    """Simulate the three calibration series, each as a table of readings and one of recordings.

    `true-profile.toml`, beside them, holds the constants that a calibration should find.

    Parameters
    ----------
    scene : Scene
        Its instrument and receiver are those on the bench.
    folder : str or Path
        It must not hold bench series already.

    Returns
    -------
    list of Path
        The tables.
    """
    folder = Path(folder)
    if (folder / "recordings").exists():
        raise OutputError(f"{folder}: already holds bench series; choose another folder")
    bench = _Bench(scene.changed(laser={"footprint": False}))
    series = {"log-amp": bench.attenuation, "pmt-gain": bench.sweep, "target": bench.target}
    tables = []
    for name, steps in series.items():
        readings: list[dict[str, Any]] = []
        recordings = []
        for number, step in enumerate(steps(), 1):
            recording = f"recordings/{name}-{number:02}"
            bench.record(step, folder / recording)
            recordings.append({"recording": recording} | step.conditions)
            readings += bench.read(step, echo=name == "target")
        for rows, stem in ((readings, name), (recordings, f"{name}-recordings")):
            tables.append(folder / f"{stem}.csv")
            write_table(tables[-1], pd.DataFrame(rows))
    save_profile(scene.true_profile, folder / "true-profile.toml")
    return tables


class _Bench:
    def __init__(self, scene: Scene) -> None:
        self._scene, self._profile = scene, scene.true_profile
        self._chain = ReceiverChain(scene, _STEP_S)
        self._random = Chance(scene.seed).generator("bench", 0)
        self._time = Simulator(scene).time(0, _PULSES)
        self._usual_v = np.array([channel.pmt_voltage_v for channel in self._profile.channels])
        self._full_scale_v = min(map(_full_scale_v, self._profile.channels))
        self._shape = len(self._usual_v), _PULSES, self._chain.settling + _SAMPLES

    def attenuation(self) -> Iterator[_Step]:
        """A steady source feeds the amplifier through a step attenuator; the tube is dark."""
        source_v = _rounded(0.7 * self._full_scale_v)
        for decibels in _ATTENUATIONS_DB:
            input_v = source_v * 10 ** (-decibels / 20) * self._error(_ATTENUATOR_ERROR)
            volts = self._measure(np.zeros(self._shape, "f4"), self._usual_v, input_v)
            yield _Step({"source_v": source_v, "attenuation_db": decibels}, self._usual_v, volts)

    def sweep(self) -> Iterator[_Step]:
        """A steady lamp shines on the tube while its voltage is raised, after a dark reading."""
        top_gain = self._chain.gain(self._usual_v * _VOLTAGE_FACTORS[-1]).max()
        cathode_a = _rounded(0.5 * self._full_scale_v / (top_gain * self._profile.load_ohm))
        for light, factor in [(0, 1.0), *((1, factor) for factor in _VOLTAGE_FACTORS)]:
            current = np.full(self._shape, light * cathode_a * self._error(_LAMP_DRIFT), "f4")
            voltage = np.round(self._usual_v * factor, 4)
            conditions = {"light": light, "cathode_current_a": cathode_a}
            yield _Step(conditions, voltage, self._measure(current, voltage))

    def target(self) -> Iterator[_Step]:
        """The laser fires at a matt board in air, seen through a neutral filter."""
        constants = np.array(
            [channel.system_constant_a_m3_sr for channel in self._profile.channels]
        )
        per_sr = _TARGET_REFLECTIVITY / math.pi * channel_shares(self._scene, 0.5)
        volts_per_amp = self._chain.gain(self._usual_v) * self._profile.load_ohm
        for range_m in _TARGET_RANGES_M:
            charge = constants / (SURFACE_TRANSMISSION * PATH_SPEED_M_S) * per_sr / range_m**2
            peak_v = max(charge * volts_per_amp) / (self._profile.pulse_width_ns * 1e-9)
            density = max(round(math.log10(peak_v / (0.1 * self._full_scale_v)), 1), 0.0)
            jitter = self._random.standard_normal(_PULSES)
            energy = lognormal(jitter, self._scene.laser.energy_jitter)
            echo = np.zeros(self._shape, "f4")
            echo[..., 0] = np.outer(charge, energy) * 10**-density / _STEP_S
            start = self._chain.settling + _ECHO_SAMPLE + self._random.random(_PULSES)
            current = place(self._chain.blur(echo), start, self._shape[-1])
            conditions = {
                "range_m": range_m,
                "reflectivity": _TARGET_REFLECTIVITY,
                "optical_density": density,
            }
            yield _Step(conditions, self._usual_v, self._measure(current, self._usual_v))

    def record(self, step: _Step, folder: Path) -> None:
        scene = self._scene
        error = self._random.standard_normal((_PULSES, len(self._usual_v)))
        range_m = step.conditions.get("range_m", math.nan)
        waveforms = make_waveforms(
            digitize(scene, step.volts),
            self._time,
            scene.profile,
            sample_interval_s=_STEP_S,
            code_step_v=code_steps(scene),
            clip_low=0,
            clip_high=2**scene.record.bits - 1,
            record_delay_s=2 * range_m / LIGHT_SPEED_M_S - _ECHO_SAMPLE * _STEP_S,
            pmt_voltage_v=step.pmt_voltage_v + scene.receiver.voltage_noise_v * error,
        )
        with RawWriter(folder) as writer:
            writer.append(waveforms)

    def read(self, step: _Step, *, echo: bool) -> Iterator[dict[str, Any]]:
        """What the engineer notes from an oscilloscope that averages the pulses."""
        for index, channel in enumerate(self._profile.channels):
            trace = step.volts[:, index].mean(axis=0, dtype=float)
            readings = _read_echo(channel, trace) if echo else {"output_v": trace.mean()}
            row = {"channel": channel.name, "pmt_voltage_v": step.pmt_voltage_v[index]}
            yield row | step.conditions | {key: round(value, 5) for key, value in readings.items()}

    def _measure(self, current: Signal, pmt_voltage_v: Floats, added_v: float = 0.0) -> Signal:
        chain = self._chain
        time_s = np.arange(self._shape[-1]) * _STEP_S
        volts = chain.amplifier_input(current, pmt_voltage_v[None], time_s, self._random)
        return chain.amplify(volts[..., chain.settling :] + np.float32(added_v), self._random)

    def _error(self, spread: float) -> float:
        return 1 + spread * self._random.standard_normal()


def _read_echo(channel: ChannelProfile, trace: Floats) -> dict[str, float]:
    """The peak, the baseline, and the time for which the light is above half of its peak."""
    quiet = slice(_ECHO_SAMPLE - 10)
    light = _amplifier_input_v(channel, trace)
    peak = int(light.argmax())
    width = peak_widths(light - light[quiet].mean(), [peak])[0][0]
    readings = {"peak_v": trace[peak], "baseline_v": trace[quiet].mean()}
    return readings | {"width_ns": round(width * _STEP_S * 1e9, 1)}


def _amplifier_input_v(channel: ChannelProfile, output_v: Floats) -> NDArray:
    law = channel.log_amplifier
    return output_v if law is None else 10 ** (law.intercept + law.decades_per_volt * output_v)


def _full_scale_v(channel: ChannelProfile) -> float:
    """The largest input of the amplifier that the digitizer still holds."""
    ends = channel.digitizer.low_v + np.array([0, 255]) * channel.digitizer.step_v
    return _amplifier_input_v(channel, ends).max()


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")

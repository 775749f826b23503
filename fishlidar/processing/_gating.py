"""The part of range gating that needs no pulse but the one at hand."""

from dataclasses import dataclass, fields

import numpy as np
import xarray as xr

from fishlidar.calibration import anode_current, pmt_gain
from fishlidar.core.arrays import Floats, Ints, Times
from fishlidar.core.constants import LIGHT_SPEED_M_S
from fishlidar.core.errors import InputError, SettingsError
from fishlidar.core.jit import kernel
from fishlidar.core.profile import InstrumentProfile
from fishlidar.core.settings import Settings
from fishlidar.core.variables import Quality
from fishlidar.core.waveforms import profile_of
from fishlidar.processing._geometry import Beam, gate_centres
from fishlidar.processing._navigation import Housekeeping, housekeeping_of
from fishlidar.processing._surface import find_surface, mean_between

_BLANK, _SATURATED, _NO_SURFACE = (
    int(flag) for flag in (Quality.BLANK, Quality.SATURATED, Quality.NO_SURFACE)
)
_AIR_WIDTHS, _TAIL_WIDTHS, _TAIL_CLEARANCE_WIDTHS = 40, 8, 12
_CHECKED_SAMPLES = 32
_MIN_RANGE_M = 5.0
# Pulses gated at a time: few enough that reordering an image's columns stays in the cache.
_BATCH = 128


@dataclass(frozen=True)
class Receiver:
    """Which instrument and channels a run of pulses came from."""

    profile: InstrumentProfile
    channels: tuple[str, ...]
    searched: int

    @classmethod
    def of(cls, waveforms: xr.Dataset, settings: Settings) -> "Receiver":
        profile = settings.profile or profile_of(waveforms)
        names = tuple(str(name) for name in waveforms["channel"].values)
        try:
            polarisations = [profile.channel(name).polarisation for name in names]
        except SettingsError as error:
            raise InputError(f"{waveforms.attrs.get('source')}: {error}") from None
        wanted = settings.detection.channel
        if wanted is None:
            return cls(
                profile, names, polarisations.index("cross") if "cross" in polarisations else 0
            )
        if wanted not in names:
            raise SettingsError(
                f"detection.channel = '{wanted}', but {waveforms.attrs.get('source')} has only"
                f" {', '.join(names)}"
            )
        return cls(profile, names, names.index(wanted))

    @property
    def brightest_a(self) -> float:
        """The most current that the searched channel can record at its usual gain."""
        channel = self.profile.channel(self.channels[self.searched])
        ends = channel.digitizer.low_v + channel.digitizer.step_v * np.array([0, 255])
        most = np.abs(anode_current(self.profile, channel, ends)).max()
        return float(most / pmt_gain(channel, channel.pmt_voltage_v))

    def polarised(self, polarisation: str) -> int | None:
        """Index of the first channel of this polarisation."""
        found = [self.profile.channel(name).polarisation for name in self.channels]
        return found.index(polarisation) if polarisation in found else None


@dataclass(frozen=True)
class Gated:
    """Consecutive pulses, gated one by one. Every array has the pulse as its first axis."""

    # Anode current less its level in the air, (pulse, channel, depth).
    gates: Floats
    # The same at the end of the record, (pulse, channel).
    tail: Floats
    # How far the level in the air may be wrong because light too faint was clipped, likewise.
    air_error: Floats
    surface_sample: Floats
    # In samples.
    pulse_width: Floats
    slant_range: Floats
    clipped_depth: Floats
    quality: Ints
    fingerprint: Ints
    pmt_voltage: Floats
    housekeeping: Housekeeping
    source_file: Ints
    source_pulse: Ints

    @property
    def time(self) -> Times:
        return self.housekeeping["time"]

    @property
    def given_spacing(self) -> Floats:
        return self.housekeeping["given_spacing"]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, pulses: slice) -> "Gated":
        return Gated(*(getattr(self, field.name)[pulses] for field in fields(self)))

    @staticmethod
    def join(parts: list["Gated"]) -> "Gated":
        if len(parts) == 1:
            return parts[0]
        return Gated(
            *(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Gated))
        )


def gate_pulses(
    waveforms: xr.Dataset, receiver: Receiver, settings: Settings, source_file: int = 0
) -> Gated:
    profile, beam = receiver.profile, Beam.of(receiver.profile)
    interval = float(waveforms["sample_interval"])
    pulse_width = profile.pulse_width_ns * 1e-9 / interval
    codes = _unsigned(waveforms["codes"].transpose("pulse", "channel", "sample").values)
    current = _lookup_tables(waveforms, receiver)
    pulses, channels, _ = codes.shape
    gates = np.full((pulses, channels, len(gate_centres(settings.gating))), np.nan, np.float32)
    tail, air_error = np.full((pulses, channels), np.nan), np.zeros((pulses, channels))
    surface, last_clipped = np.full(pulses, np.nan), np.full(pulses, -1.0)
    quality, fingerprint = np.zeros(pulses, np.int16), np.zeros(pulses, np.int64)
    # Glint jitters the surface in a co-polarised channel, so the cross-polarised one goes first.
    cross = receiver.polarised("cross")
    for start in range(0, pulses, _BATCH):
        part = slice(start, start + _BATCH)
        _gate(
            _by_record(codes, part),
            current,
            current.min(axis=1),
            current.max(axis=1),
            receiver.searched,
            receiver.searched if cross is None else cross,
            pulse_width,
            settings.gating.gate_m / (beam.depth_per_second * interval),
            gates[part],
            tail[part],
            air_error[part],
            surface[part],
            last_clipped[part],
            quality[part],
            fingerprint[part],
        )
    slant_range = (waveforms["record_delay"].values + surface * interval) * LIGHT_SPEED_M_S / 2
    return Gated(
        gates=gates,
        tail=tail,
        air_error=air_error,
        surface_sample=surface,
        pulse_width=np.full(pulses, pulse_width),
        slant_range=np.where(slant_range > _MIN_RANGE_M, slant_range, np.nan),
        clipped_depth=(last_clipped - surface) * interval * beam.depth_per_second,
        quality=quality,
        fingerprint=fingerprint,
        pmt_voltage=waveforms["pmt_voltage"].transpose("pulse", "channel").values.astype(float),
        housekeeping=housekeeping_of(waveforms),
        source_file=np.full(pulses, source_file, np.int32),
        source_pulse=waveforms["pulse"].values.astype(np.int32),
    )


def _unsigned(codes: Ints) -> Ints:
    """The same bits as unsigned numbers, which index the lookup tables."""
    if codes.dtype.kind not in "iu" or codes.itemsize > 2:
        raise InputError(f"codes must be 8- or 16-bit integers, but are {codes.dtype}")
    return codes.astype(codes.dtype.newbyteorder("="), copy=False).view(f"u{codes.itemsize}")


def _by_record(codes: Ints, pulses: slice) -> Ints:
    """These pulses, with each record's samples next to each other in memory."""
    if codes.strides[0] != codes.itemsize:
        return np.require(codes[pulses], requirements=["C", "W"])
    # An image's columns. Copying the strip first keeps the transposition within the cache.
    strip = codes[pulses].transpose(1, 2, 0).copy()
    return _transposed(strip.reshape(-1, strip.shape[2])).reshape(-1, *codes.shape[1:])


@kernel
def _transposed(table: Ints) -> Ints:
    rows, columns = table.shape
    result = np.empty((columns, rows), table.dtype)
    for tile in range(0, rows, 64):
        for column in range(columns):
            source, target = table[tile : tile + 64, column], result[column, tile : tile + 64]
            for row in range(len(target)):
                target[row] = source[row]
    return result


def _lookup_tables(waveforms: xr.Dataset, receiver: Receiver) -> Floats:
    """The anode current on (channel, code). Every code that too much light clips gives the most."""
    dtype = waveforms["codes"].dtype.newbyteorder("=")
    every = np.arange(256**dtype.itemsize, dtype=f"u{dtype.itemsize}").view(dtype).astype(float)
    current = []
    for index, name in enumerate(receiver.channels):
        step, zero, low, high = (
            waveforms[key].values[index]
            for key in ("code_step", "code_zero", "clip_low", "clip_high")
        )
        channel = receiver.profile.channel(name)
        with np.errstate(over="ignore"):
            table = anode_current(
                receiver.profile, channel, np.clip(every, low, high) * step + zero
            )
        # Keeps a profile that does not suit the recording from overflowing float32.
        current.append(np.clip(table, -1e6, 1e6))
    return np.array(current)


@kernel
def _gate(
    codes: Ints,
    current: Floats,
    faintest: Floats,
    brightest: Floats,
    searched: int,
    timing_channel: int,
    pulse_width: float,
    gate_width: float,
    gates: Floats,
    tail: Floats,
    air_error: Floats,
    surface: Floats,
    last_clipped: Floats,
    quality: Ints,
    fingerprint: Ints,
) -> None:
    """Fill the last seven arrays. Widths are in samples."""
    pulses, channels, samples = codes.shape
    sums = np.zeros((channels, samples + 1))
    for pulse in range(pulses):
        for channel in range(channels):
            record, table = codes[pulse, channel], current[channel]
            count = _accumulate(record, table, brightest[channel], sums[channel])
            if channel == searched:
                fingerprint[pulse] = _fingerprint(record)
                if 2 * count > samples or _is_constant(record):
                    quality[pulse] |= _BLANK
            if count:
                quality[pulse] |= _SATURATED
            # A channel that is clipped throughout is dead, and says nothing of the others.
            if 0 < 2 * count <= samples:
                last = samples - 1
                while table[record[last]] < brightest[channel]:
                    last -= 1
                last_clipped[pulse] = max(last, last_clipped[pulse])
        if quality[pulse] & _BLANK:
            quality[pulse] = _BLANK
            continue
        found = np.nan
        for offset in range(channels):
            found = find_surface(sums[(timing_channel + offset) % channels], pulse_width)
            if not np.isnan(found):
                break
        air_stop = 0 if np.isnan(found) else int(found - 1.5 * pulse_width)
        if air_stop < 2:
            quality[pulse] |= _NO_SURFACE
            continue
        surface[pulse] = found
        air_start = max(0, air_stop - int(_AIR_WIDTHS * pulse_width))
        tail_start = samples - max(2, int(_TAIL_WIDTHS * pulse_width))
        for channel in range(channels):
            air = mean_between(sums[channel], air_start, air_stop)
            dark, checked = 0, codes[pulse, channel, air_start:air_stop][:_CHECKED_SAMPLES]
            for code in checked:
                dark += current[channel, code] <= faintest[channel]
            air_error[pulse, channel] = 0.5 * abs(air) * (dark / len(checked)) ** 2
            if tail_start > found + _TAIL_CLEARANCE_WIDTHS * pulse_width:
                tail[pulse, channel] = mean_between(sums[channel], tail_start, samples) - air
            _average_gates(sums[channel], found, gate_width, air, gates[pulse, channel])


@kernel
def _accumulate(record: Ints, table: Floats, brightest: float, running_sum: Floats) -> int:
    """Fill the running sum of the record's currents, and count its clipped samples."""
    total, clipped = 0.0, 0
    # In pairs, since each addition to the total must wait for the one before.
    for pair in range(len(record) // 2):
        one, other = table[record[2 * pair]], table[record[2 * pair + 1]]
        running_sum[2 * pair + 1] = total + one
        total += one + other
        running_sum[2 * pair + 2] = total
        if max(one, other) >= brightest:
            clipped += (one >= brightest) + (other >= brightest)
    if len(record) % 2:
        running_sum[-1] = total + table[record[-1]]
        clipped += table[record[-1]] >= brightest
    return clipped


@kernel
def _is_constant(record: Ints) -> bool:
    sample = 1
    while sample < len(record) and record[sample] == record[0]:
        sample += 1
    return sample == len(record)


@kernel
def _fingerprint(record: Ints) -> int:
    """A checksum by which a repeated record is known; 0 for one too clean to tell by."""
    total, changes = 0, 0
    for sample in range(len(record)):
        total += np.int64(record[sample]) * (sample * sample * 40503 + 1)  # type: ignore[assignment]
    for sample in range(min(len(record), 64) - 1):
        changes += record[sample] != record[sample + 1]
    return total if changes else 0


@kernel
def _average_gates(
    running_sum: Floats, surface: float, width: float, air: float, gates: Floats
) -> None:
    """Each gate's mean current above `air`; a sample counts by the share of it inside the gate."""
    above = 0.0
    for edge in range(len(gates) + 1):
        # Sample i covers i ± ½, which is where the running sum's i-th step lies.
        position = surface + 0.5 + edge * width
        whole = int(position)
        if whole + 1 >= len(running_sum):
            return
        here = running_sum[whole] + (position - whole) * (
            running_sum[whole + 1] - running_sum[whole]
        )
        if edge:
            gates[edge - 1] = (here - above) / width - air
        above = here

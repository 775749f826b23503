"""Digitizer codes to photocathode current."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from fishlidar.core.profile import ChannelProfile, InstrumentProfile
from fishlidar.core.variables import attributes
from fishlidar.core.waveforms import profile_of


def pmt_gain(channel: ChannelProfile, voltage: ArrayLike) -> NDArray[np.float64]:
    """Gain at each voltage; NaN where the voltage is not positive."""
    volts = np.asarray(voltage, dtype=float)
    log_volts = np.log10(np.where(volts > 0, volts, np.nan))
    law = channel.pmt_gain
    return 10 ** (law.g0 + law.g1 * log_volts - law.g2 * log_volts**2)


def anode_current(
    profile: InstrumentProfile, channel: ChannelProfile, digitizer_volts: ArrayLike
) -> NDArray[np.float64]:
    """The photomultiplier's output current behind a digitizer reading."""
    volts = np.asarray(digitizer_volts, dtype=float)
    if (law := channel.log_amplifier) is not None:
        volts = 10 ** (law.intercept + law.decades_per_volt * volts)
    return volts / profile.load_ohm


def to_current(waveforms: xr.Dataset, profile: InstrumentProfile | None = None) -> xr.Dataset:
    """Add `current` (pulse, channel, sample) in amperes, from each pulse's own PMT voltage.

    Parameters
    ----------
    waveforms : xarray.Dataset
        Digitizer codes, as `open_waveforms` gives them.
    profile : InstrumentProfile, optional
        By default, the one that the waveforms carry.

    Returns
    -------
    xarray.Dataset
    """
    profile = profile or profile_of(waveforms)
    current = np.empty(waveforms["codes"].shape)
    for index, name in enumerate(waveforms["channel"].values):
        one, channel = waveforms.isel(channel=index), profile.channel(str(name))
        volts = one["codes"].values * one["code_step"].item() + one["code_zero"].item()
        gain = pmt_gain(channel, one["pmt_voltage"].fillna(channel.pmt_voltage_v).values)
        current[:, index] = anode_current(profile, channel, volts) / gain[:, None]
    return waveforms.assign(current=(waveforms["codes"].dims, current, attributes("current")))

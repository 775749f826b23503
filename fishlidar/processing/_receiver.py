"""Which instrument and channels a run of pulses came from."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fishlidar.calibration import anode_current, pmt_gain
from fishlidar.core.errors import InputError, SettingsError
from fishlidar.core.profile import InstrumentProfile, lidar_in_words
from fishlidar.core.settings import Settings
from fishlidar.core.waveforms import profile_of


@dataclass(frozen=True)
class Receiver:
    profile: InstrumentProfile
    channels: tuple[str, ...]
    searched: int
    # Whether the records are linear signal in the user's own unit, rather than digitizer codes.
    linear: bool = False

    @classmethod
    def of(cls, waveforms: xr.Dataset, settings: Settings) -> "Receiver":
        profile = settings.profile or profile_of(waveforms)
        if linear := bool(waveforms.attrs.get("linear")):
            profile = profile.as_linear()
        names = tuple(str(name) for name in waveforms["channel"].values)
        try:
            polarisations = [profile.channel(name).polarisation for name in names]
        except SettingsError as error:
            raise InputError(f"{waveforms.attrs.get('source')}: {error}") from None
        wanted = settings.detection.channel
        if wanted is None:
            wanted = names[polarisations.index("cross") if "cross" in polarisations else 0]
        if wanted not in names:
            raise SettingsError(
                f"detection.channel = '{wanted}', but {waveforms.attrs.get('source')} has only"
                f" {', '.join(names)}"
            )
        return cls(profile, names, names.index(wanted), linear)

    @property
    def brightest_a(self) -> float | None:
        """The most current that the searched channel can record at its usual gain, if known."""
        channel = self.profile.channel(self.channels[self.searched])
        if self.linear or channel.digitizer_step_v is None:
            return None
        ends = channel.digitizer.low_v + channel.digitizer.step_v * np.array([0, 255])
        most = np.abs(anode_current(self.profile, channel, ends)).max()
        return float(most / pmt_gain(channel, channel.pmt_voltage_v))

    @property
    def in_words(self) -> str:
        return lidar_in_words(self.profile, self.channels[self.searched])

    def polarised(self, polarisation: str) -> int | None:
        """Index of the first channel of this polarisation."""
        found = [self.profile.channel(name).polarisation for name in self.channels]
        return found.index(polarisation) if polarisation in found else None

    @property
    def timing_channel(self) -> int:
        """Glint jitters the surface in a co-polarised channel, so a crossed one goes first."""
        cross = self.polarised("cross")
        return self.searched if cross is None else cross

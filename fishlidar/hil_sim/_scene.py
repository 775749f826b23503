"""A scene: the flight, the sea and the instrument's true behaviour, as read from TOML.

The defaults are a flat, even sea under a steady aircraft, with shot and receiver noise only.
"""

from collections.abc import Mapping
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, Field, field_validator, model_validator

from fishlidar.core.errors import SettingsError
from fishlidar.core.model import Model, validate
from fishlidar.core.profile import (
    InstrumentProfile,
    LogAmplifier,
    NamedProfile,
    PmtGain,
    load_profile,
    read_toml_with_profile,
    shipped_or_file,
)
from fishlidar.hil_sim._features import (
    Bottom,
    Cloud,
    Foam,
    Land,
    Layer,
    NotNegative,
    Population,
    Positive,
    School,
    Share,
    Ship,
    Single,
    TurbidPatch,
    WaterMass,
)

_SHIPPED = Path(__file__).parent / "scenes"

# For a profile without system constants: they give the currents that FLOE recorded.
_SYSTEM_CONSTANT_PER_JOULE = {"co": 650.0, "cross": 1700.0, "none": 1700.0}


class Flight(Model):
    start_time: AwareDatetime = datetime(2024, 6, 1, 12, tzinfo=UTC)
    latitude: float = Field(default=29.5, ge=-89, le=89)
    longitude: float = Field(default=-88.5, ge=-180, le=180)
    course_deg: float = 90.0
    speed_m_s: float = Field(default=80.0, ge=1, le=300)
    altitude_m: Annotated[float, Field(ge=10, le=20_000)] | None = None
    altitude_sd_m: NotNegative = 0.0
    altitude_scale_m: Positive = 1000.0
    fixes_per_s: float = Field(default=1.0, ge=0, le=1000)

    @model_validator(mode="after")
    def _time_fits_in_nanoseconds(self) -> Self:
        if not 1980 <= self.start_time.year <= 2200:
            raise ValueError("start_time must lie in the years 1980 to 2200")
        return self


class Turn(Model):
    start_m: NotNegative
    angle_deg: float = Field(ge=-720, le=720)
    rate_deg_s: float = Field(default=3.0, ge=0.01, le=6)
    bank: bool = True

    def length_m(self, speed_m_s: float) -> float:
        return abs(self.angle_deg) / self.rate_deg_s * speed_m_s


class Water(Model):
    jerlov: Literal["I", "IA", "IB", "II", "III", "1", "3", "5", "7", "9"] | None = None
    alpha_per_m: Annotated[float, Field(gt=0, le=5)] | None = None
    alpha_variation: Share = 0.0
    alpha_scale_m: Positive = 1000.0
    backscatter_per_m_sr: Annotated[float, Field(gt=0, le=1)] | None = None
    depolarisation: float = Field(default=0.1, gt=0, le=0.5)
    depolarisation_per_m: NotNegative = 0.0
    patchiness: Share = 0.0
    patch_length_m: float = Field(default=200.0, ge=5)
    patch_height_m: float = Field(default=3.0, ge=1)

    @field_validator("jerlov", mode="before")
    @classmethod
    def _coastal_types_may_be_numbers(cls, name: Any) -> Any:
        return str(name) if isinstance(name, int) else name

    @model_validator(mode="after")
    def _one_attenuation(self) -> Self:
        if self.jerlov is not None and self.alpha_per_m is not None:
            raise ValueError("give jerlov or alpha_per_m, not both")
        return self


class Surface(Model):
    wave_height_m: float = Field(default=0.0, ge=0, le=15)
    wave_length_m: Positive = 30.0
    focusing: Share = 0.0
    glint_per_sr: float = Field(default=0.0, ge=0, le=10)
    glint_variation: float = Field(default=0.6, ge=0, le=3)


class Sky(Model):
    light: Literal["day", "twilight", "moon", "dark"] = "dark"
    fluctuation: Share = 0.0
    air_backscatter_per_m_sr: float = Field(default=0.0, ge=0, le=0.01)


class Laser(Model):
    energy_jitter: Share = 0.0
    trigger_jitter_ns: float = Field(default=0.0, ge=0, le=100)
    footprint: bool = True


class TrueChannel(Model):
    """What a channel really does, where that differs from its profile."""

    log_amplifier: LogAmplifier | None = None
    pmt_gain: PmtGain | None = None
    pmt_voltage_v: Positive | None = None
    system_constant_a_m3_sr: Positive | None = None
    offset_v: NotNegative | None = None
    pickup_v: NotNegative | None = None


class Receiver(Model):
    filter_nm: Positive = 4.0
    shot_noise: bool = True
    photon_counting: bool = False
    excess_noise_factor: float = Field(default=1.3, ge=1, le=10)
    noise_v: float = Field(default=9e-6, ge=0, le=1)
    noise_bandwidth_mhz: Annotated[float, Field(ge=5)] | None = None
    offset_v: float = Field(default=140e-6, ge=0, le=10)
    afterpulse_fraction: Share = 0.0
    afterpulse_delay_ns: float = Field(default=300.0, ge=0, le=10_000)
    afterpulse_width_ns: float = Field(default=60.0, ge=1, le=1000)
    tail_ns: float = Field(default=0.0, ge=0, le=1000)
    ringing_fraction: Share = 0.0
    ringing_period_ns: float = Field(default=70.0, ge=5, le=1000)
    pickup_v: float = Field(default=0.0, ge=0, le=1)
    pickup_period_ns: Positive = 100.0
    digitizer_noise_v: float = Field(default=0.0, ge=0, le=1)
    voltage_noise_v: NotNegative = 0.0
    channels: dict[str, TrueChannel] = Field(default_factory=dict)


class GainChange(Model):
    """The operator turns a photomultiplier's voltage up or down by a factor."""

    start_m: NotNegative
    length_m: Positive
    voltage_factor: float = Field(ge=0.5, le=2)
    channel: str | None = None


class Record(Model):
    samples: int = Field(default=1000, ge=16, le=100_000)
    sample_interval_ns: float = Field(default=1.0, ge=0.05, le=20)
    surface_ns: float = 545.0
    bits: int = Field(default=8, ge=8, le=15)


class Scene(Model):
    """Everything that a simulated flight depends on."""

    format_version: Literal[1] = 1
    seed: int = Field(default=0, ge=0, lt=2**63, description="Of everything that is random.")
    profile: NamedProfile = Field(default_factory=load_profile, description="The instrument.")
    duration_s: float = Field(default=20.0, gt=0, le=1e6, description="Of the flight.")
    repeat: bool = Field(default=False, description="Whether the scene begins again at its end.")
    flight: Flight = Flight()
    water: Water = Water()
    surface: Surface = Surface()
    sky: Sky = Sky()
    laser: Laser = Laser()
    receiver: Receiver = Receiver()
    record: Record = Record()
    turns: tuple[Turn, ...] = Field(default=(), description="Turns of the aircraft.")
    gain_changes: tuple[GainChange, ...] = Field(
        default=(), description="Changes of a tube's voltage."
    )
    schools: tuple[School, ...] = Field(default=(), description="Schools at given places.")
    populations: tuple[Population, ...] = Field(default=(), description="Schools at random places.")
    singles: tuple[Single, ...] = Field(default=(), description="Single fish.")
    layers: tuple[Layer, ...] = Field(default=(), description="Layers of plankton or silt.")
    water_masses: tuple[WaterMass, ...] = Field(
        default=(), description="Other waters under the first, from the top down."
    )
    foam: tuple[Foam, ...] = Field(default=(), description="Patches of foam.")
    turbid_patches: tuple[TurbidPatch, ...] = Field(
        default=(), description="Patches of turbid water."
    )
    bottom: tuple[Bottom, ...] = Field(default=(), description="Stretches of sea floor.")
    land: tuple[Land, ...] = Field(default=(), description="Stretches of land.")
    ships: tuple[Ship, ...] = Field(default=(), description="Ships under the track.")
    clouds: tuple[Cloud, ...] = Field(default=(), description="Cloud, fog or spray above the sea.")

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        known = [channel.name for channel in self.profile.channels]
        for name in [*self.receiver.channels, *(change.channel for change in self.gain_changes)]:
            if name is not None and name not in known:
                raise ValueError(f"the profile has no channel '{name}'; it has {', '.join(known)}")
        if self.flight.altitude_sd_m > self.altitude_m / 6:
            raise ValueError("flight.altitude_sd_m may be at most a sixth of the altitude")
        speed = self.flight.speed_m_s
        spans = sorted((turn.start_m, turn.start_m + turn.length_m(speed)) for turn in self.turns)
        if any(later[0] < earlier[1] for earlier, later in pairwise(spans)):
            raise ValueError("turns overlap: each must end before the next starts")
        if self.repeat and spans and spans[-1][1] > self.length_m:
            raise ValueError("in a scene that repeats, the last turn must end within duration_s")
        return self

    @property
    def altitude_m(self) -> float:
        """The flight's, or else the profile's."""
        return self.flight.altitude_m or self.profile.altitude_m

    @property
    def pulses(self) -> int:
        """Pulses in `duration_s`. The simulator can go on beyond them."""
        return max(1, round(self.duration_s * self.profile.pulse_rate_hz))

    @property
    def pulse_spacing_m(self) -> float:
        """Track flown from one pulse to the next."""
        return self.flight.speed_m_s / self.profile.pulse_rate_hz

    @property
    def length_m(self) -> float:
        """Track flown in `duration_s`."""
        return self.pulses * self.pulse_spacing_m

    @property
    def biomass_kg_per_km2(self) -> float:
        """The expected biomass of the random populations."""
        return sum(population.biomass_kg_per_km2 for population in self.populations)

    @property
    def true_profile(self) -> InstrumentProfile:
        """The profile that a perfect calibration would give, system constants included."""
        channels = []
        for channel in self.profile.channels:
            usual = _SYSTEM_CONSTANT_PER_JOULE[channel.polarisation] * self.profile.pulse_energy_j
            changes = {"system_constant_a_m3_sr": channel.system_constant_a_m3_sr or usual}
            hidden = self.receiver.channels.get(channel.name, TrueChannel())
            changes |= {key: value for key, value in hidden if value and key in dict(channel)}
            channels.append(channel.model_copy(update=changes))
        return self.profile.model_copy(update={"channels": tuple(channels)})

    def changed(self, **changes: Any) -> "Scene":
        """Make a copy with some keys changed.

        Parameters
        ----------
        **changes
            New values. Tables are merged key by key, and lists are replaced.

        Returns
        -------
        Scene
        """
        return validate(Scene, _merged(self, changes), "scene")


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(changes, Mapping) and isinstance(base, Model | Mapping)):
        return changes
    kept = dict(base)
    if isinstance(base, Water) and changes.keys() & {"jerlov", "alpha_per_m"}:
        kept |= {"jerlov": None, "alpha_per_m": None}
    return kept | {key: _merged(kept.get(key), value) for key, value in changes.items()}


def load_scene(name_or_path: str | Path = "floe-like") -> Scene:
    """Load a scene.

    Parameters
    ----------
    name_or_path : str or Path
        The name of a shipped scene, or a TOML file.

    Returns
    -------
    Scene
    """
    path = shipped_or_file("scene", name_or_path, _SHIPPED)
    if not (values := read_toml_with_profile(path)):
        raise SettingsError(f"{path}: the scene is empty; give at least format_version = 1")
    if (base := values.pop("base", None)) is not None:
        if base not in (shipped := sorted(each.stem for each in _SHIPPED.glob("*.toml"))):
            raise SettingsError(f"{path}: base = {base!r}: must be one of {', '.join(shipped)}")
        values = _merged(load_scene(base), values)
    return validate(Scene, values, path)

"""The mean fish of a mixture of species and lengths."""

import math

import numpy as np
import pandas as pd

from fishlidar.calibration import read_hauls
from fishlidar.survey._settings import MEASURED_FISH, FishSettings, SurveySettings
from fishlidar.survey.estimates._variance import Error, transect_rate

_OPTICS = ["reflectivity", "depolarisation", "area_ratio"]


class Mixture:
    """Without hauls, it is the one fish of the settings."""

    def __init__(self, settings: SurveySettings, polarisation: str) -> None:
        usual = settings.fish
        rows = pd.DataFrame([{"haul": "", "species": usual.species, "share": 1.0}])
        kinds = [usual]
        if settings.hauls:
            rows = read_hauls(settings.hauls)
            kinds = [_kind(row, usual) for _, row in rows.iterrows()]
        share = rows["share"]
        self._rows = rows.assign(
            length=share * [fish.length_cm for fish in kinds],
            tonnes=share * [fish.tonnes for fish in kinds],
            echo=share * [fish.backscatter_m2_sr(polarisation) for fish in kinds],
        )
        self.tonnes = float(self._rows["tonnes"].sum())
        self.backscatter_m2_sr = float(self._rows["echo"].sum())
        self.area_m2 = float(share @ [fish.area_m2 for fish in kinds])
        self.species = sorted(set(rows["species"]))
        # The user's C is for the fish of the settings, and goes inversely as the cross-section.
        ratio = usual.backscatter_m2_sr(polarisation) / self.backscatter_m2_sr
        self.c = usual.c * ratio if usual.c else None

    @property
    def error(self) -> Error:
        """Of tonnes per echo, from the differences among hauls."""
        hauls = self._rows.groupby("haul")[["tonnes", "echo"]].sum()
        ratio = transect_rate(hauls["tonnes"], hauls["echo"])
        return Error(0) if math.isnan(ratio.variance) else Error(ratio.cv, ratio.df)

    def by_species(self, t_per_km2: float, area_km2: float) -> pd.DataFrame:
        sums = self._rows.groupby("species")[["share", "length", "tonnes", "echo"]].sum()
        biomass = sums["tonnes"] / self.tonnes
        return pd.DataFrame(
            {
                "length_cm": sums["length"] / sums["share"],
                "number_share": sums["share"],
                "echo_share": sums["echo"] / self.backscatter_m2_sr,
                "biomass_share": biomass,
                "fish_per_km2": sums["share"] * t_per_km2 / self.tonnes,
                "biomass_echo_t_per_km2": biomass * t_per_km2,
                "biomass_echo_t": biomass * t_per_km2 * area_km2,
            }
        ).reset_index()


def _kind(row: pd.Series, usual: FishSettings) -> FishSettings:
    """A row's own values, else those measured for its species, else those of the settings."""
    values = {key: getattr(usual, key) for key in _OPTICS} | MEASURED_FISH.get(row["species"], {})
    if usual.weight_g:
        values["weight_g"] = usual.weight_g * (row["length_cm"] / usual.length_cm) ** 3
    own = {key: row[key] for key in ("length_cm", "weight_g", *_OPTICS) if np.isfinite(row[key])}
    return FishSettings(**values | own)

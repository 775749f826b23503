"""What a scene can put in the sea. Distances are metres along the track from the first pulse."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fishlidar.core.model import Model

Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]

# Lo et al. (1999), Table 1: 22,834 anchovy schools.
_LO_DIAMETERS_M = tuple(float(diameter) for diameter in range(10, 400, 20))
_LO_COUNTS = (9906, 9002, 1822, 706, 824, 178, 217, 50, 40, 51, 19, 7, 3, 1, 2, 1, 3, 0, 0, 2)

_AREA_PER_LENGTH_SQUARED = 0.1
_MASS_PER_LENGTH_CUBED_KG_M3 = 8.0


class Fish(Model):
    """A fish is a matt reflector whose area, seen from above, is a tenth of its length squared."""

    fish_length_m: float = Field(default=0.13, gt=0, le=20)
    fish_mass_kg: Positive | None = None
    reflectivity: float = Field(default=0.13, gt=0, le=1)
    depolarisation: float = Field(default=0.3, gt=0, lt=1)

    @property
    def area_m2(self) -> float:
        return _AREA_PER_LENGTH_SQUARED * self.fish_length_m**2

    @property
    def cross_section_m2_sr(self) -> float:
        """Backscatter of one fish in a cubic metre."""
        return self.area_m2 * self.reflectivity / math.pi

    @property
    def mass_kg(self) -> float:
        return self.fish_mass_kg or _MASS_PER_LENGTH_CUBED_KG_M3 * self.fish_length_m**3


class School(Fish):
    start_m: float
    length_m: Positive
    top_m: NotNegative
    thickness_m: Positive
    shape: Literal["box", "ellipse"] = "box"
    packing_per_m3: Positive | None = None
    backscatter_per_m_sr: Positive | None = None
    contrast: Positive | None = None
    shadow: bool = True
    raggedness: Share = 0.0

    @model_validator(mode="after")
    def _one_strength(self) -> Self:
        if (self.packing_per_m3, self.backscatter_per_m_sr, self.contrast).count(None) != 2:
            raise ValueError("give one of packing_per_m3, backscatter_per_m_sr and contrast")
        return self


class Single(Fish):
    distance_m: float
    depth_m: NotNegative
    fish_length_m: float = Field(default=2.0, gt=0, le=20)
    contrast: Positive | None = None


class Population(Fish):
    """Schools as upright cylinders, scattered over the sea at random."""

    schools_per_km2: float = Field(gt=0, le=2000)
    diameters_m: tuple[Annotated[float, Field(gt=0, le=1000)], ...] = Field(
        _LO_DIAMETERS_M, min_length=1
    )
    diameter_weights: tuple[NotNegative, ...] | None = None
    thickness_m: Positive = 5.0
    min_top_m: NotNegative = 0.0
    mean_depth_m: NotNegative = 12.0
    packing_per_m3: Positive = 4.0
    packing_cv: float = Field(default=1.55, ge=0, le=10)
    shadow: bool = True

    @model_validator(mode="after")
    def _a_weight_for_each_diameter(self) -> Self:
        weights = self.diameter_weights
        if weights is not None and (len(weights) != len(self.diameters_m) or not any(weights)):
            raise ValueError("diameter_weights needs one weight for each diameter, not all zero")
        return self

    @property
    def diameter_shares(self) -> list[float]:
        weights = self.diameter_weights
        if weights is None:
            from_lo = self.diameters_m == _LO_DIAMETERS_M
            weights = _LO_COUNTS if from_lo else (1,) * len(self.diameters_m)
        return [weight / sum(weights) for weight in weights]

    @property
    def biomass_kg_per_km2(self) -> float:
        """The expected biomass at all depths, seen or not."""
        sizes = zip(self.diameters_m, self.diameter_shares, strict=True)
        mean_area = sum(share * math.pi / 4 * diameter**2 for diameter, share in sizes)
        mean_fish = mean_area * self.thickness_m * self.packing_per_m3
        return self.schools_per_km2 * mean_fish * self.mass_kg


class Layer(Model):
    """Plankton, bell-shaped in depth. Without a length it lies under the whole flight."""

    start_m: float = 0.0
    length_m: Positive | None = None
    depth_m: NotNegative
    thickness_m: Positive = 2.0
    contrast: Positive = 1.0
    depolarisation: Annotated[float, Field(gt=0, lt=1)] | None = None
    alpha_per_m: NotNegative = 0.0
    undulation_m: NotNegative = 0.0
    variation: Share = 0.0
    scale_m: Positive = 300.0


class WaterMass(Model):
    """Other water, under a depth: below a plume, a lens of brown water, or a gradient."""

    depth_m: NotNegative
    # Three quarters of the change lies within a band this thick.
    transition_m: Positive = 2.0
    alpha_per_m: float = Field(gt=0, le=5)
    backscatter_per_m_sr: float = Field(gt=0, le=1)
    undulation_m: NotNegative = 0.0
    scale_m: Positive = 500.0


class Foam(Model):
    start_m: float
    length_m: Positive
    reflectivity: float = Field(default=0.02, gt=0, lt=1)


class TurbidPatch(Model):
    """Murky water that hangs from the surface."""

    start_m: float
    length_m: Positive
    thickness_m: Positive = 3.0
    contrast: Positive = 0.5
    alpha_per_m: NotNegative = 0.05


class Bottom(Model):
    """A stretch of sea floor. Several depths are spread evenly along it."""

    start_m: float = 0.0
    length_m: Positive | None = None
    depth_m: Positive | Annotated[tuple[Positive, ...], Field(min_length=2)]
    relief_m: NotNegative = 0.0
    reflectivity: float = Field(default=0.1, gt=0, le=1)
    depolarisation: Share = 0.4
    # A soft floor is a band of mud this thick at half height, with no hard echo.
    mud_m: NotNegative = 0.0
    # What the mud adds to α. Under the real floor the return falls as if by about this much.
    mud_alpha_per_m: Positive = 0.24

    @model_validator(mode="after")
    def _slopes_have_a_length(self) -> Self:
        if isinstance(self.depth_m, tuple) and self.length_m is None:
            raise ValueError("a bottom with several depths needs length_m")
        return self


class Land(Model):
    """Ground that rises from a beach at either end."""

    start_m: float
    length_m: Positive
    height_m: NotNegative = 3.0
    trees_m: NotNegative = 0.0
    # The share of the ground under trees, and their optical depth.
    tree_cover: float = Field(default=1.0, gt=0, le=1)
    canopy_depth: Positive = 0.7
    reflectivity: float = Field(default=0.15, gt=0, le=1)
    depolarisation: Share = 0.4


class Ship(Model):
    start_m: float
    length_m: Positive
    height_m: NotNegative = 6.0
    reflectivity: float = Field(default=0.3, gt=0, le=1)
    depolarisation: Share = 0.4


class Cloud(Model):
    """Cloud, or with its base at the sea, fog."""

    start_m: float
    length_m: Positive
    base_m: NotNegative = 20.0
    thickness_m: Positive = 30.0
    optical_depth: float = Field(default=1.0, gt=0, le=20)
    cover: float = Field(default=1.0, gt=0, le=1)
    scale_m: Positive = 40.0
    depolarisation: Share = 0.05

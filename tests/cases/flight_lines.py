"""Regions drawn in km, and surveys of clumped schools along planned lines."""

import json

import numpy as np
import shapely
from pyproj import Proj

from fishlidar.formats import read_regions
from fishlidar.planning import LineSettings, plan_lines
from fishlidar.planning.lines._geometry import Ground
from fishlidar.survey import transect_rate

ENDS = ["start_longitude", "start_latitude", "end_longitude", "end_latitude"]
_KM_PER_KM2 = 0.1
SHAPES = {
    "triangle": shapely.Polygon([(0, 0), (90, 10), (20, 60)]),
    "L": shapely.box(0, 0, 80, 60).difference(shapely.box(25, 20, 80, 60)),
    "ring": shapely.Point(0, 0).buffer(40).difference(shapely.Point(5, 0).buffer(18)),
}


def sea(longitude=-120.0, latitude=33.0):
    return Proj(proj="laea", lon_0=longitude, lat_0=latitude, ellps="WGS84", units="km")


def write_shapes(path, shapes, on=None):
    def feature(name, shape):
        steps = shapely.segmentize(shape, 5)
        drawn = shapely.transform(
            steps, lambda *xy: (on or sea())(*xy, inverse=True), interleaved=False
        )
        return {"properties": {"stratum": name}, "geometry": drawn.__geo_interface__}

    features = [feature(*one) for one in shapes.items()]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def in_km(ends, on=None):
    """Lines from their ends, on (line, start and end, longitude and latitude)."""
    ends = np.reshape(ends, (-1, 2, 2))
    return shapely.linestrings(np.stack((on or sea())(ends[..., 0], ends[..., 1]), axis=-1))


def coverage(folder, shape, design, generators):
    """Track in each of some 16 parts of a shape, over what is due to its area."""
    [region] = read_regions(write_shapes(folder / "s.json", {"a": shape})).regions
    ground = Ground(region, None, [], 0)
    spacing_km = ground.spacing_for(shape.area * _KM_PER_KM2, design)
    laid = (ground.lay(design, spacing_km, rng)[0] for rng in generators)
    lines = in_km(np.concatenate([piece for plan in laid for piece in plan]))
    x, y = (np.linspace(*shape.bounds[axis::2], 5) for axis in (0, 1))
    boxes = shapely.box(x[:-1, None], y[:-1], x[1:, None], y[1:]).ravel()
    return np.array(
        [
            shapely.length(shapely.clip_by_rect(lines, *box.bounds)).sum() / part.area
            for box, part in zip(boxes, shapely.intersection(boxes, shape), strict=True)
            if part.area > 0.01 * shape.area
        ]
    ) / (len(generators) * _KM_PER_KM2)


def realised_cv(folder, cv, design, surveys, seed=0):
    """The CV among surveys of schools in clumps, and the mean of the CVs that they state.

    A line meets two schools of a clump on average, which makes counts vary three times as much as
    random ones, as `plan lines` assumes.
    """
    rate, swath_km, rng = 0.25, 0.05, np.random.default_rng(seed)
    path = write_shapes(folder / "s.json", {"a": shapely.affinity.scale(SHAPES["L"], 1.5, 1)})
    pilot = {"pilot_km": 400, "pilot_schools": 400 * rate}
    plan = plan_lines(LineSettings(strata=path, cv=cv, design=design, seed=0, **pilot))
    ground, spacing_km = Ground(plan.regions[0], None, [], 0), plan.strata["spacing_km"][0]
    estimates = []
    for _ in range(surveys):
        lines = ground.lay(design, spacing_km, rng)[0]
        line = np.repeat(np.arange(len(lines)), [len(pieces) for pieces in lines])
        pieces = in_km(np.concatenate(lines))
        # The clumps of the whole region, of which the swath meets few.
        clumps = rng.uniform((-25, -5), (105, 65), (rng.poisson(rate / 2 / swath_km * 9100), 2))
        (x, y), (u, v) = (shapely.get_coordinates(shapely.get_point(pieces, n)).T for n in (0, 1))
        km = shapely.length(pieces)
        ahead = np.array([u - x, v - y]) / km
        left = clumps @ [-ahead[1], ahead[0]] - (ahead[0] * y - ahead[1] * x)
        clump, piece = np.nonzero(abs(left) < swath_km / 2)
        along = ((clumps[clump].T - [x[piece], y[piece]]) * ahead[:, piece]).sum(axis=0)
        met = piece[(along > 0) & (along < km[piece])]
        counts = np.bincount(line[met], rng.poisson(2, len(met)), len(lines))
        variance = "random" if design == "random" else "systematic"
        estimates.append(transect_rate(counts, np.bincount(line, km), variance))
    values = np.array([one.value for one in estimates])
    return values.std(ddof=1) / rate, np.mean([one.cv for one in estimates])

"""Detections Datasets with known content, made without the pipeline."""

import json

import numpy as np
import xarray as xr

from fishlidar import Settings, __version__
from fishlidar.calibration import load_profile
from fishlidar.core.variables import DETECTIONS_FILE, Kind, Quality, attributes
from fishlidar.formats.detections._upgrade import ADDED_LATER, upgraded
from fishlidar.formats.reviews._verdicts import describe_targets

START = np.datetime64("2024-05-17T23:59:50", "ns")
PERIOD = np.timedelta64(33_333_333, "ns")
SPACING_M = 2.7

# Kind, first pulse, last pulse, top, bottom, score.
TARGETS = [
    (Kind.SCHOOL, 100, 119, 4.0, 8.0, 3.0),
    (Kind.SINGLE, 200, 200, 10.0, 11.5, 1.5),
    (Kind.LAYER, 280, 520, 12.0, 16.0, 2.0),
    (Kind.SCHOOL, 400, 411, 13.0, 15.0, 5.0),
]


def pulse_time(pulse):
    return START + np.asarray(pulse) * PERIOD


def make_flight(pulses=600, targets=TARGETS, *, names=("a.nc",), gates=60, longitude=-88.9):
    """A flight due east that crosses midnight, split evenly among the files `names`."""
    rng = np.random.default_rng(0)
    index, depth = np.arange(pulses), (np.arange(gates) + 0.5) * 0.5
    kind, first, last, top, bottom, score = np.array(targets, float).reshape(-1, 6).T
    first, last = first.astype(int), last.astype(int)
    snr = rng.standard_normal((pulses, gates), "f4")
    for a, b, upper, lower, strength in zip(first, last, top, bottom, score, strict=True):
        snr[a : b + 1, (depth > upper) & (depth < lower)] += 6 + strength
    water = (1e-6 * np.exp(-0.24 * depth)).astype("f4")
    signal = np.log10(np.maximum(water + snr * (0.05 * water + 1e-10), 1e-11))
    east = (longitude + index * SPACING_M / 96_400 + 180) % 360 - 180
    per_file, middle = -(-pulses // len(names)), (first + last) // 2
    values = {
        "file_name": list(names),
        "file_sha256": [f"{number:064x}" for number in range(len(names))],
        "depth": depth,
        "time": pulse_time(index),
        "latitude": 30.0,
        "longitude": east,
        "source_file": index // per_file,
        "source_pulse": index % per_file,
        "quality": np.where((index % per_file == 0) & (index > 0), Quality.AFTER_GAP, 0),
        "distance": index * SPACING_M,
        "spacing": SPACING_M,
        "alpha": 0.12 + 0.01 * np.sin(index / 300),
        "alpha_error": 0.004,
        "penetration_depth": 22 - 2 * np.sin(index / 300),
        "bottom_depth": np.where(index >= pulses * 0.75, 25 + np.sin(index / 40), np.nan),
        "detection_kind": kind,
        "detection_first_pulse": first,
        "detection_last_pulse": last,
        "detection_time": pulse_time(middle),
        "detection_latitude": 30.0,
        "detection_longitude": east[middle],
        "detection_top": top,
        "detection_bottom": bottom,
        "detection_length": (last - first + 1) * SPACING_M,
        "detection_snr": score * 6,
        "detection_score": score,
        "detection_edge": 0,
        "preview_signal": signal,
        "preview_snr": snr,
    }
    sizes = {"file": len(names), "depth": gates, "pulse": pulses, "detection": len(kind), "cell": 1}
    variables = {}
    for name, variable in DETECTIONS_FILE.items():
        if name in ADDED_LATER:
            continue
        dtype = object if variable.dtype == "str" else variable.dtype
        filled = np.empty([sizes[dim] for dim in variable.dims], dtype)
        filled[...] = values.get(name, 1)
        variables[name] = (variable.dims, filled, attributes(name))
    flight = xr.Dataset(
        variables,
        attrs={
            "format_version": 1,
            "settings": Settings().model_dump_json(),
            "instrument_profile": load_profile().model_dump_json(),
            "method": "matched",
            "backscatter_calibration": "relative",
            "distance_source": "positions",
            "skipped_inputs": "",
            "searched_channel": "cross",
            "fishlidar_version": __version__,
        },
    )
    return upgraded(flight)


def save(flight, path):
    flight.to_netcdf(path)
    return path


def write_verdicts(path, detections, decisions):
    """Save {detection index: {"verdict": ..., "kind": ..., "note": ...}} as the report would."""
    targets = describe_targets(detections)
    rows = [targets[index].model_dump(mode="json") | said for index, said in decisions.items()]
    content = {"format": "fishlidar-verdicts", "format_version": 1, "verdicts": rows}
    path.write_text(json.dumps(content), "utf-8")
    return path

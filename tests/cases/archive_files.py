"""Files in the layouts of Zenodo record 5164408, written from their description."""

import h5py
import numpy as np

from fishlidar import Kind
from fishlidar.calibration import load_profile, to_current
from fishlidar.hil_sim import Scene, Simulator


def write_yellowstone(path, batches, *, spacing_m, tilt_deg, rate_hz):
    """Each of `batches` is on (pulse, channel, sample), with the co-polarised channel first."""
    pulses = 0
    with h5py.File(path, "w") as file:
        for batch in batches:
            samples, pulses = batch.shape[2], pulses + len(batch)
            for channel, name in enumerate(("copol/radiance", "crosspol/radiance")):
                if name not in file:
                    shape, chunks = (None, samples), (16, samples)
                    file.create_dataset(name, (0, samples), "f4", maxshape=shape, chunks=chunks)
                file[name].resize(pulses, axis=0)
                file[name][-len(batch) :] = batch[:, channel]
        file["location/distance"] = distance = spacing_m * np.arange(pulses)
        file["location/latlong"] = np.c_[44.4 + distance / 111_120, np.full(pulses, -110.4)]
        file["info/prf"], file["info/tilt"] = [float(rate_hz)], [float(tilt_deg)]
    return path


def write_matlab_hdf5(path, arrays):
    """MATLAB v7.3: a text header, and then HDF5 with each array's axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    return path


def linear_lidar(pulses, seed=0, alpha=0.15, spacing_m=1.0):
    """A scene like a lake lidar's, at 800 MS/s and 50 Hz, with a school every 500 m."""
    floe = load_profile().model_dump()
    linear = {"log_amplifier": None, "digitizer_low_v": -0.02, "digitizer_step_v": 1 / 255}
    laser = {"pulse_width_ns": 7.2, "pulse_rate_hz": 50, "tilt_deg": 11, "divergence_mrad": 5}
    channels = [channel | linear for channel in floe["channels"]]
    starts = range(250, int(pulses * spacing_m) - 100, 500)
    fish = {"length_m": 30, "thickness_m": 3, "contrast": 2}
    return Scene(
        seed=seed,
        profile=floe | laser | {"channels": channels},
        duration_s=pulses / 50,
        flight={"speed_m_s": 50 * spacing_m, "altitude_m": 280, "altitude_sd_m": 3},
        water={"alpha_per_m": alpha, "patchiness": 0.05},
        surface={"wave_height_m": 0.3, "glint_per_sr": 0.002},
        sky={"light": "day"},
        laser={"energy_jitter": 0.03},
        record={"samples": 2048, "sample_interval_ns": 1.25, "surface_ns": 900, "bits": 12},
        schools=[fish | {"start_m": at, "top_m": 3 + 2 * (n % 4)} for n, at in enumerate(starts)],
    )


def record_as_yellowstone(scene, path, copies=1):
    """Fly the scene, and save signed floats in an arbitrary unit, `copies` times over."""
    current = to_current(Simulator(scene).waveforms())["current"].values
    radiance = (1e9 * (current - current[..., :200].mean(axis=(0, 2), keepdims=True))).astype("f4")
    profile = scene.profile
    spacing_m = scene.flight.speed_m_s / profile.pulse_rate_hz
    constants = {"tilt_deg": profile.tilt_deg, "rate_hz": profile.pulse_rate_hz}
    return write_yellowstone(path, [radiance] * copies, spacing_m=spacing_m, **constants)


def against_truth(scene, detections):
    """The relative error of the median α, the planted schools found, and the other schools."""
    spacing_m = scene.flight.speed_m_s / scene.profile.pulse_rate_hz
    found = detections.isel(detection=detections["detection_kind"].values == Kind.SCHOOL)
    middle_m = (
        (found["detection_first_pulse"] + found["detection_last_pulse"]).values / 2 * spacing_m
    )
    top = found["detection_top"].values
    matches = np.array(
        [
            (abs(middle_m - one.start_m - one.length_m / 2) < 10) & (abs(top - one.top_m) < 1)
            for one in scene.schools
        ]
    )
    error = float(detections["alpha"].median()) / scene.water.alpha_per_m - 1
    return error, int(matches.any(axis=1).sum()), int((~matches.any(axis=0)).sum())

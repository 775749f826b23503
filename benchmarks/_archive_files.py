"""Files in the layouts of Zenodo record 5164408, written from their description."""

import h5py
import numpy as np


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

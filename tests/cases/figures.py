"""Short real echograms from other days and another lidar, brought in by the public API alone."""

import numpy as np

import fishlidar

# Pulse width in ns, spacing in m, and the surface's sample where the record has no air.
FIGURES = {
    "gulf_schools": (12, 3.0, None),
    "gulf_singles": (12, 2.6, None),
    "lake_shoal": (7.2, 1.85, None),
    "lake_shelf": (7.2, 1.0, None),
    "lake_shelf_aligned": (7.2, 1.0, 0),
}


def figure(folder, name):
    """The waveforms of one of the short echograms from other days and from another lidar."""
    width, spacing, surface = FIGURES[name]
    with np.load(folder / f"{name}.npz") as stored:
        return fishlidar.waveforms_from_array(
            stored["value"],
            sample_interval_s=float(stored["sample_interval_s"]),
            pulse_width_ns=width,
            spacing_m=spacing,
            surface_sample=surface,
            source=name,
        )

"""The real receiver's tail and ringing, measured under the sea floor, where there is no light.

python -m benchmarks.receiver
"""

import numpy as np

import fishlidar
from benchmarks.real_water import files
from fishlidar.processing import estimate_attenuation, range_gate

NS_PER_M = 1 / 0.1105
MEAN_PULSES = 50


def measure(path):
    """For each 50 pulses over a floor: the cross channel's tail in ns, and each one's ringing."""
    echogram = estimate_attenuation(range_gate(fishlidar.open_waveforms(path)))
    means = echogram[["signal", "bottom_depth"]].coarsen(pulse=MEAN_PULSES, boundary="trim").mean()
    means = means.dropna("pulse", subset=["bottom_depth"])
    depth, rows = means["depth"].values, []
    for profiles, floor in zip(means["signal"].values, means["bottom_depth"].values, strict=True):
        share = profiles / np.nanmax(profiles, axis=1, keepdims=True)
        # The fall is timed while it is still well above the ringing.
        is_above = np.logical_and.accumulate((share[1] > 0.003) | (depth < floor))
        falling = is_above & (depth > floor + 1)
        if falling.sum() > 2:
            slope = np.polyfit(depth[falling], np.log(share[1, falling]), 1)[0]
            dark = share[:, depth > depth[is_above].max() + 2]
            rows.append((-NS_PER_M / slope, *np.nanmax(np.abs(dark), axis=1)))
    return np.array(rows)


if __name__ == "__main__":
    for path in files():
        tail, co, cross = np.median(measure(path), axis=0)
        print(f"{path.name}: tail {tail:.1f} ns; ringing {co:.4f} co, {cross:.4f} cross")

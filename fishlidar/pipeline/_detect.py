"""The detection stage alone, for an echogram in memory."""

import xarray as xr

from fishlidar.core.settings import Settings
from fishlidar.core.waveforms import profile_of
from fishlidar.formats import Piece, join
from fishlidar.pipeline._analyser import Analyser
from fishlidar.pipeline._assembler import Assembler
from fishlidar.processing import EchogramPulses, Receiver, echogram_runs


def detect(echogram: xr.Dataset, settings: Settings | None = None) -> xr.Dataset:
    """Search an echogram from `range_gate`; give the content of a detections file, with `snr`."""
    settings = settings or Settings()
    depth = echogram["depth"].values
    gating = {"gate_m": float(2 * depth[0]), "max_depth_m": float(depth[-1] + depth[0])}
    settings = settings.model_copy(
        update={
            "gating": settings.gating.model_copy(update=gating),
            "profile": profile_of(echogram),
        }
    )
    receiver = Receiver.of(echogram, settings)
    echogram = echogram.assign_attrs(searched_channel=receiver.channels[receiver.searched])
    assembler, pieces = Assembler(receiver, settings), []
    for run, grid in echogram_runs(echogram, settings):
        analyser: Analyser[EchogramPulses] = Analyser(receiver, grid, settings, True)
        analyser.add(run)
        pieces += [assembler.add(block, grid).variables for block in analyser.up_to()]
        pieces.append(assembler.end_run().variables)
    return assembler.dataset(Piece(0, join(pieces)))

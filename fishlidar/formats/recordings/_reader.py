"""The base class of every reader of waveform files."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import xarray as xr

from fishlidar.core.profile import InstrumentProfile


@dataclass(frozen=True)
class Reader(ABC):
    """One file of waveforms. Subclass it to teach `process` and `open_waveforms` a new format.

    Name the subclass in the entry-point group `fishlidar.readers` of your own package. It must be
    possible to pickle, since it is sent to the workers, so keep no open file in it. For a damaged
    file raise `fishlidar.InputError`, naming the file; `process` then skips it.

    Parameters
    ----------
    path : Path
        The file.

    Attributes
    ----------
    reads_whole : bool
        Set it to True in a subclass that must decode the whole file to give any pulse. Otherwise
        a long file is asked for in portions.
    """

    path: Path
    reads_whole: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        """Tell quickly whether a file is of this format. Every input is offered.

        Parameters
        ----------
        path : Path
            The file.
        head : bytes
            Its first 1,024 bytes.

        Returns
        -------
        bool
        """

    @abstractmethod
    def read(self, profile: InstrumentProfile | None, pulses: slice = slice(None)) -> xr.Dataset:
        """Read consecutive pulses.

        Parameters
        ----------
        profile : InstrumentProfile or None
            The instrument that the user named, if any.
        pulses : slice
            Which pulses, counted from 0.

        Returns
        -------
        xarray.Dataset
            Waveforms, such as `fishlidar.waveforms_from_array` makes.
        """

    def track(self, profile: InstrumentProfile | None) -> xr.Dataset:
        """Read what is needed to put files in order. Override it if the records may not fit memory.

        Parameters
        ----------
        profile : InstrumentProfile or None
            The instrument that the user named, if any.

        Returns
        -------
        xarray.Dataset
            What `read` gives for every pulse. `codes` may be left out, if the attribute `samples`
            gives the length of a record.
        """
        return self.read(profile)

    @property
    def paths(self) -> tuple[Path, ...]:
        """Every file that is read."""
        return (self.path,)

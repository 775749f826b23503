"""The one lock around the NetCDF and HDF5 libraries, which crash if two threads enter them.

Use `open_netcdf` and `write_netcdf` in place of xarray's own calls, and hold `NETCDF_LOCK` around
every direct use of netCDF4 or h5py. The lock includes xarray's, so that it also keeps out a user's
own reading. xarray's is not reentrant: while holding this one, touch no file that xarray opened
without it.
"""

import threading
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

_CHUNK_CACHE_BYTES = 2**20


class _Lock:
    def __init__(self) -> None:
        self._own, self._depth = threading.RLock(), 0

    def acquire(self, blocking: bool = True) -> bool:
        if not self._own.acquire(blocking):
            return False
        held = False
        try:
            held = self._depth > 0 or NETCDF4_PYTHON_LOCK.acquire(blocking)
            self._depth += held
        finally:
            if not held:
                self._own.release()
        return held

    def release(self) -> None:
        if self._depth == 1:
            NETCDF4_PYTHON_LOCK.release()
        self._depth -= 1
        self._own.release()

    __enter__ = acquire

    def __exit__(self, *_: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        # An open Dataset can be pickled, and then takes the lock of the process that it reaches.
        return "NETCDF_LOCK"


NETCDF_LOCK = _Lock()


def open_netcdf(path: str | Path, **options: Any) -> xr.Dataset:
    """`xarray.open_dataset`, with the opening, every lazy read and the closing under the lock.

    All Datasets of one file share a handle, which is opened again when it is needed. With two
    handles on a file that holds strings, HDF5 crashes after one of them is closed.
    """
    path = Path(path).resolve()
    state = path.stat()
    identity = state.st_ino, state.st_mtime_ns, state.st_size
    with NETCDF_LOCK:
        manager = CachingFileManager(_opened, str(path), lock=NETCDF_LOCK, manager_id=identity)
        dataset = xr.open_dataset(NetCDF4DataStore(manager, mode="r", lock=NETCDF_LOCK), **options)
    dataset.encoding["source"] = str(path)
    return dataset


def _opened(path: str, **_: object) -> Any:
    # The default cache would come to hold tens of megabytes for each variable that is read.
    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(_CHUNK_CACHE_BYTES)
    try:
        return netCDF4.Dataset(path)
    finally:
        netCDF4.set_chunk_cache(*usual)


def write_netcdf(dataset: xr.Dataset, path: Path, encoding: dict[str, Any] | None = None) -> None:
    """`Dataset.to_netcdf`, under the lock."""
    dataset = dataset.compute()
    with NETCDF_LOCK, NetCDF4DataStore.open(str(path), mode="w", lock=NETCDF_LOCK) as store:
        dataset.dump_to_store(store, encoding=encoding)

"""Choosing the driver by the instrument's identity."""

from collections.abc import Iterator
from importlib.metadata import entry_points

from fishlidar.acquisition._link import open_link
from fishlidar.acquisition._request import Request
from fishlidar.acquisition._transport import Transport
from fishlidar.acquisition.drivers._driver import Driver
from fishlidar.acquisition.drivers._keysight import Keysight
from fishlidar.acquisition.drivers._lecroy import LeCroy
from fishlidar.acquisition.drivers._tektronix import Tektronix
from fishlidar.core.errors import InstrumentError

DRIVERS: tuple[type[Driver], ...] = (LeCroy, Tektronix, Keysight)
_GROUP = "fishlidar.drivers"


def connect(resource: str, request: Request, framing: type[Transport] | None = None) -> Driver:
    """Open the instrument and give its driver, not yet configured."""
    link, identity = open_link(resource, request.settings, framing)
    broken: list[str] = []
    drivers = [*_plug_ins(broken), *DRIVERS]
    for driver in drivers:
        if driver.drives(identity):
            return driver(link, identity, request)
    link.transport.close()
    known = ", ".join(driver.__name__ for driver in drivers)
    raise InstrumentError(
        "; ".join([f"no driver for {identity!r}; there are drivers for {known}", *broken])
    )


def _plug_ins(broken: list[str]) -> Iterator[type[Driver]]:
    """Other packages' drivers. One that is broken must not ground the rest."""
    for entry in entry_points(group=_GROUP):
        try:
            driver = entry.load()
            if not (issubclass(driver, Driver) and driver.manufacturers):
                raise TypeError("it is no Driver with manufacturers")
        except Exception as error:
            broken.append(f"the plug-in {entry.value} cannot be used: {error}")
        else:
            yield driver

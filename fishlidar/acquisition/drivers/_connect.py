"""Choosing the driver by the instrument's identity."""

from fishlidar.acquisition._link import open_link
from fishlidar.acquisition._request import Request
from fishlidar.acquisition._transport import Transport
from fishlidar.acquisition.drivers._driver import Driver
from fishlidar.acquisition.drivers._keysight import Keysight
from fishlidar.acquisition.drivers._lecroy import LeCroy
from fishlidar.acquisition.drivers._tektronix import Tektronix
from fishlidar.core.errors import InstrumentError

DRIVERS: tuple[type[Driver], ...] = (LeCroy, Tektronix, Keysight)


def connect(resource: str, request: Request, framing: type[Transport] | None = None) -> Driver:
    """Open the instrument and give its driver, not yet configured."""
    link, identity = open_link(resource, request.settings, framing)
    maker = identity.partition(",")[0].upper()
    for driver in DRIVERS:
        if any(name in maker for name in driver.manufacturers):
            return driver(link, identity, request)
    link.transport.close()
    known = ", ".join(driver.__name__ for driver in DRIVERS)
    raise InstrumentError(f"no driver for {identity!r}; there are drivers for {known}")

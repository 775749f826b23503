"""FLOE images written from the format's description, for tests and long benchmark flights."""

import numpy as np
from PIL import Image

TIME_ROWS = slice(2086, 2104)


def save_image(image, path):
    picture = Image.fromarray(image, "P")
    picture.putpalette(bytes(np.repeat(np.arange(256, dtype=np.uint8), 3)))
    picture.save(path, "PNG")
    return path


def write_floe(waveforms, path):
    """`waveforms` has two channels of 1000 samples, and positions."""
    codes = waveforms["codes"].values
    image = np.zeros((2200, len(codes)), np.uint8)
    image[:2000] = codes.reshape(len(codes), 2000).T
    lines = [
        f" {abs(north):9.5f}{'S' if north < 0 else 'N'} {abs(east):9.5f}{'W' if east < 0 else 'E'}"
        f" {co:7.5f} {cross:7.5f} 1.61006 1.61006 5.48017 0.00000 0.00000 0.00000"
        for north, east, (co, cross) in zip(
            *(waveforms[name].values for name in ("latitude", "longitude", "pmt_voltage")),
            strict=True,
        )
    ]
    image[2000:2086] = _columns(lines)
    image[TIME_ROWS] = _stamps(waveforms["time"].values)
    return save_image(image, path)


def long_flight(originals, folder, files):
    """Copies of the FLOE files `originals`, over and over, each set an hour after the last."""
    from fishlidar import open_waveforms

    folder.mkdir(parents=True, exist_ok=True)
    for number, original in enumerate(originals):
        image, time = np.array(Image.open(original)), open_waveforms(original)["time"].values
        dated = ~np.isnat(time)
        for copy in range(number, files, len(originals)):
            later = np.timedelta64(copy // len(originals), "h")
            image[TIME_ROWS, dated] = _stamps(time[dated] + later)
            save_image(image, folder / f"{copy:04}.png")
    return sorted(folder.glob("*.png"))


def _stamps(time):
    bare = str.maketrans("", "", "-T:")
    return _columns([stamp.translate(bare) for stamp in np.datetime_as_string(time, "ms")])


def _columns(lines):
    return np.frombuffer("".join(lines).encode(), np.uint8).reshape(len(lines), -1).T

"""File formats known by their first bytes, so that one which cannot be read is called by name."""

import re
from enum import Enum
from pathlib import Path

from fishlidar.core.errors import InputError

HEAD_BYTES = 1024


class Format(Enum):
    """Each has its name in words and the pattern of its start. The first that fits is taken."""

    NUMPY = "a NumPy file", rb"\x93NUMPY|PK\x03\x04.{26}[^\0]*\.npy"
    OPEN_DOCUMENT = "an OpenDocument file", rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis"
    OFFICE = (
        "an Excel or Word file",
        rb"PK\x03\x04.{26}(\[Content_Types|_rels/|docProps/|xl/)|\xd0\xcf\x11\xe0",
    )
    ZIP = "a zip archive", rb"PK\x03\x04"
    PACKED = "a compressed file", rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\(\xb5/\xfd"
    SHAPEFILE = "a shapefile", rb"\0\0\x27\x0a"
    GEOPACKAGE = "a GeoPackage", rb"SQLite format 3\0.{52}GP"
    SQLITE = "an SQLite database", rb"SQLite format 3\0"
    FLATGEOBUF = "a FlatGeobuf file", rb"fgb.fgb"
    TIFF = "a TIFF image", rb"II[*+]\0|MM\0[*+]"
    PNG = "a PNG image", rb"\x89PNG"
    JPEG = "a JPEG image", rb"\xff\xd8\xff"
    PDF = "a PDF document", rb"%PDF-"
    RTF = "a Rich Text document", rb"\{\\rtf"
    MATLAB = "a MATLAB file", rb"MATLAB \d\.\d MAT-file"
    NETCDF = "a NetCDF or HDF5 file", rb"CDF[\x01\x02\x05]|(.{512})?\x89HDF\r\n"
    HDF4 = "an HDF4 file", rb"\x0e\x03\x13\x01"
    GRIB = "a GRIB file", rb"GRIB...[\x01\x02]"
    PARQUET = "a Parquet file", rb"PAR1\x15"
    TDMS = "a LabVIEW TDMS file", rb"TDSm..\0\0"
    LAS = "a LAS point cloud", rb"LASF.{20}\x01"
    FIT = "a Garmin FIT file", rb"[\x0c\x0e].{7}\.FIT"
    APPLE_DOUBLE = "macOS's notes on another file", rb"\0\x05\x16\x07"
    ASCII_GRID = "an Esri ASCII grid", rb"(?i)\s*ncols\s+\d+\s+nrows"
    GPX = "a GPX file", rb".{0,3}\s*(<[?!][^>]*>\s*)*<gpx\b"
    KML = "a KML file", rb".{0,3}\s*(<[?!][^>]*>\s*)*<kml\b"
    HTML = "a web page", rb"(?i).{0,3}\s*<(!doctype html|html\b)"


def format_of(head: bytes) -> Format | None:
    # Without its zero bytes, UTF-16 is ASCII.
    head = head.replace(b"\0", b"") if head[:2] in (b"\xff\xfe", b"\xfe\xff") else head
    return next((one for one in Format if re.match(one.value[1], head, re.DOTALL)), None)


def wrong_format(path: Path, found: Format, wanted: str) -> InputError:
    """The error for the caller to raise. `wanted` names the formats that would do."""
    remedy = "unpack it, and give" if found in (Format.ZIP, Format.PACKED) else "save it as"
    remedy = "give" if found is Format.APPLE_DOUBLE else remedy
    return InputError(f"{path}: this is {found.value[0]}; {remedy} {wanted}")


def read_head(path: Path) -> bytes:
    try:
        if path.is_symlink() and not path.exists():
            raise InputError(f"{path}: the link leads nowhere ({path.readlink()})")
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise InputError(f"{path}: not an ordinary file")
        with path.open("rb") as file:
            return file.read(HEAD_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None

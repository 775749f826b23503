"""Files are made by the libraries of their formats, and have names that say nothing."""

import bz2
import gzip
import lzma
import zipfile

import geopandas
import h5py
import numpy as np
import pytest
import scipy.io
import shapely
from PIL import Image

from fishlidar import InputError, load_settings, open_waveforms
from fishlidar.formats import read_table


def zipped(member):
    def write(path):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(member, "a,b")

    return write


def layer(path, driver=None):
    geopandas.GeoSeries([shapely.box(0, 0, 1, 1)], crs=4326).to_file(path, driver)


def picture(path):
    Image.new("L", (2, 2)).save(path)


FILES = {
    "xlsx": (zipped("[Content_Types].xml"), "an Excel or Word file; save it as CSV"),
    "zip": (zipped("a.csv"), "a zip archive; unpack it, and give CSV"),
    "gz": (lambda path: path.write_bytes(gzip.compress(b"a,b")), "a compressed file"),
    "bz2": (lambda path: path.write_bytes(bz2.compress(b"a,b")), "a compressed file"),
    "xz": (lambda path: path.write_bytes(lzma.compress(b"a,b")), "a compressed file"),
    "shp": (layer, "a shapefile"),
    "gpkg": (layer, "a GeoPackage"),
    "kml": (lambda path: layer(path, "KML"), "a KML file"),
    "tif": (picture, "a TIFF image"),
    "jpg": (picture, "a JPEG image"),
    "pdf": (picture, "a PDF document"),
    "npz": (lambda path: np.savez(path, a=1), "a NumPy file"),
    "mat": (lambda path: scipy.io.savemat(path, {"a": 1}), "a MATLAB file"),
    "h5": (lambda path: h5py.File(path, "w").close(), "a NetCDF or HDF5 file"),
    "html": (lambda path: path.write_text("\n<!DOCTYPE html>a,b", "utf-16"), "a web page"),
}


@pytest.mark.parametrize("ending", FILES)
def test_a_file_that_is_no_table_is_called_by_its_name(tmp_path, ending):
    write, words = FILES[ending]
    write(tmp_path / f"a.{ending}")
    with pytest.raises(InputError, match=f"b.csv: this is {words}"):
        read_table((tmp_path / f"a.{ending}").rename(tmp_path / "b.csv"), ["a"])


def test_every_reader_says_what_it_wants(tmp_path):
    (path := tmp_path / "a").write_text(r"{\rtf1\ansi tnr = 3}")
    for read, wanted in ((load_settings, "plain text"), (open_waveforms, "HDF5")):
        with pytest.raises(InputError, match=f"a Rich Text document; save it as {wanted}"):
            read(path)


@pytest.mark.parametrize("first", ["GRIB", "CDF", "PK", "MM", "ncols", "TDSm", "LASF", "BZh"])
def test_a_table_that_begins_like_another_format_is_read(tmp_path, first):
    (tmp_path / "a.csv").write_text(f"{first},a\n" + "1,2\n" * 9)
    assert len(read_table(tmp_path / "a.csv", ["a"])) == 9

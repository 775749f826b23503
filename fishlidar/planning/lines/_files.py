"""A plan's files: its lines as CSV and GeoJSON, and a GPX route for each sortie."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from shapely.geometry import mapping

from fishlidar.core.output import atomic_output, check_output
from fishlidar.core.version import __version__
from fishlidar.formats import write_table
from fishlidar.planning.lines._design import LinePlan
from fishlidar.survey import LINES_VERSION, near_longitude


def write_lines(plan: LinePlan, folder: Path, summary: str) -> None:
    texts = {"lines.geojson": _geojson(plan), "summary.txt": summary}
    for number, waypoints in plan.waypoints.groupby("sortie"):
        texts[f"sortie-{number}.gpx"] = _gpx(f"SORTIE {number}", waypoints, plan.settings.seed)
    for name in (*texts, "lines.csv"):
        check_output(folder / name, plan.settings.files)
    write_table(folder / "lines.csv", plan.lines.assign(format_version=LINES_VERSION))
    for name, text in texts.items():
        with atomic_output(folder / name) as temporary:
            temporary.write_text(f"{text}\n", "utf-8")
    # A route that an earlier plan left here must not be flown by mistake.
    for path in folder.glob("sortie-*.gpx"):
        ours = re.fullmatch(r"sortie-\d+", path.stem) and b'creator="fishlidar' in path.read_bytes()
        if ours and path.name not in texts:
            path.unlink()


def _geojson(plan: LinePlan) -> str:
    """The strata go with the lines, so that `survey --plan` needs no other file."""
    features = []
    for row in json.loads(plan.lines.to_json(orient="records", date_format="iso")):
        # A line that crosses the date line runs on past 180°, so that a map draws it whole.
        east = float(np.round(near_longitude(row["end_longitude"], row["start_longitude"]), 7))
        ends = [[row["start_longitude"], row["start_latitude"]], [east, row["end_latitude"]]]
        geometry = {"type": "LineString", "coordinates": ends}
        features.append({"type": "Feature", "properties": row, "geometry": geometry})
    content = {
        "type": "FeatureCollection",
        "format_version": LINES_VERSION,
        "design": plan.settings.design,
        "seed": plan.settings.seed,
        "settings": plan.settings.model_dump(mode="json", exclude_none=True),
        "features": features,
        "strata": [
            {"stratum": one.name, "area_km2": one.area_km2, "geometry": mapping(one.shape)}
            for one in plan.regions
        ],
    }
    return json.dumps(content)


def _gpx(name: str, waypoints: pd.DataFrame, seed: int) -> str:
    add = ElementTree.SubElement
    about = {"version": "1.1", "creator": f"fishlidar {__version__}"}
    root = ElementTree.Element("gpx", about, xmlns="http://www.topografix.com/GPX/1/1")
    route = add(root, "rte")
    add(route, "name").text, add(route, "desc").text = name, f"Planned with seed {seed}"
    for row in waypoints.to_dict("records"):
        east = near_longitude(round(row["longitude"], 6), 0)
        point = add(route, "rtept", lat=f"{row['latitude']:.6f}", lon=f"{east:.6f}")
        add(point, "name").text, add(point, "desc").text = row["name"], row["purpose"]
    ElementTree.indent(root)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True).decode()

"""Files that fishlidar itself wrote, which a folder of inputs may hold without remark."""

import re
from pathlib import Path

from fishlidar.core.errors import InputError
from fishlidar.core.signatures import read_head
from fishlidar.formats.layouts._containers import container_of, open_arrays

_PICTURES = re.compile(r"\.quicklook\.png$", re.IGNORECASE)
_TEXT = re.compile(
    rb"""(?:\xef\xbb\xbf)?(?:
        EV(?:RG|BD)\ \d                            # Echoview's regions and lines
      | \s*\{.{0,200}"format_version"              # reviews and GeoJSON
      | (?:[\w-]+,)*format_version[,\r\n]          # tables
      | detection,kind,
      | Assumed:
      | <!doctype\ html>.*default-src\ 'none'      # reports
    )""",
    re.VERBOSE | re.DOTALL,
)


def is_own_output(path: Path) -> bool:
    try:
        head = read_head(path)
        if container_of(path, head):
            with open_arrays(path) as arrays:
                return "detection_kind" in arrays or (
                    "@format_version" in arrays and any("effort_km" in name for name in arrays)
                )
    except InputError:
        return False
    beside_survey = path.suffix in (".png", ".html") and path.with_name("survey.nc").is_file()
    return beside_survey or bool(_PICTURES.search(path.name) or _TEXT.match(head))

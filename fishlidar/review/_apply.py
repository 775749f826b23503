"""Review files, applied to a flight."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from fishlidar.core.errors import InputError
from fishlidar.core.outlines import ranges, take_detections
from fishlidar.core.paths import Paths, as_paths, visible_in
from fishlidar.core.times import when_flown
from fishlidar.core.variables import Doubt, Kind, Quality
from fishlidar.formats import Review, check_whole, read_review
from fishlidar.review._echoview import line_as_review, regions_as_review
from fishlidar.review._measurements import Measurements
from fishlidar.review._reviewer import Outcome, Reviewer
from fishlidar.review._summary import summary
from fishlidar.review._timeline import Timeline
from fishlidar.review._track_edits import with_cells_edited

log = logging.getLogger("fishlidar")

Reviews = Paths
# As the editor and the report name their files.
REVIEW_ENDINGS = (".review.json", ".verdicts.json")


def apply_review(detections: xr.Dataset, verdicts: Reviews) -> xr.Dataset:
    """Give a copy of a flight as the analyst left it.

    Rejected and replaced detections are dropped, drawn targets are measured and added, and the
    bottom is corrected. Detections without a verdict are kept.

    Parameters
    ----------
    detections : xarray.Dataset
        From `open_detections`. It may come from another run than the one that was reviewed.
    verdicts : str, Path or a sequence of them
        Files saved by the editor or the report, folders of them, or Echoview's regions (.evr) and
        lines (.evl). A later one overrules an earlier one.

    Returns
    -------
    xarray.Dataset
        It gains `detection_number` (the index before any was dropped), `detection_accepted`,
        `detection_drawn`, `detection_traced`, `detection_unmeasured`, `detection_species` and
        `detection_note`; and on `pulse`, `bad_data`, `off_effort` and `bottom_corrected`. Bands of
        depth, if any are marked, are in `bad_data_top`, `bad_data_bottom`, `empty_water_top` and
        `empty_water_bottom`. The attribute `review` says what was done.

    Raises
    ------
    InputError
        If a file cannot be read.
    """
    outcome, said = review_outcome(detections, verdicts)
    reviewed = take_detections(outcome.judged, np.flatnonzero(outcome.kept))
    return with_cells_edited(_with_water_at_schools(reviewed)).assign_attrs(review=said)


def _with_water_at_schools(flight: xr.Dataset) -> xr.Dataset:
    """What was taken for a reef or a ship, and is judged to be a school, lies in water."""
    doubt = np.asarray(flight.get("detection_doubt", 0))
    rows = np.isin(doubt, [Doubt.REEF, Doubt.SHIP]) & (
        flight["detection_kind"].values == Kind.SCHOOL
    )
    first, last = (flight[f"detection_{end}_pulse"].values[rows] for end in ("first", "last"))
    is_water = np.isin(np.arange(flight.sizes["pulse"]), ranges(first, last - first + 1))
    if not is_water.any():
        return flight
    changed = {"quality": flight["quality"].values & ~(is_water * int(Quality.LAND)).astype("i4")}
    for name in ("bottom_depth", "bottom_confidence", "water_depth", "penetration_depth"):
        changed[name] = np.where(is_water, np.float32(np.nan), flight[name].values)
    return flight.assign(
        {name: flight[name].variable.copy(False, one) for name, one in changed.items()}
    )


def review_outcome(detections: xr.Dataset, reviews: Reviews) -> tuple[Outcome, str]:
    """With its summary."""
    paths = review_files(reviews)
    reviewer = Reviewer(detections, known=Measurements(paths))
    review, remarks, names = read_reviews(paths, reviewer)
    outcome = reviewer.outcome(review)
    return outcome, f"{', '.join(names) or 'no review'}: {'; '.join([summary(outcome), *remarks])}"


def review_files(given: Reviews) -> list[Path]:
    """The files given, and the reviews in the folders given."""
    files = []
    for path in as_paths(given):
        if not path.is_dir():
            files.append(path)
        elif found := [
            one for one in visible_in(path) if one.name.lower().endswith(REVIEW_ENDINGS)
        ]:
            files += found
        else:
            raise InputError(f"{path}: holds no file that ends in {' or '.join(REVIEW_ENDINGS)}")
    return files


def overlooked_reviews(flights: Iterable[str | Path], given: Sequence[Path]) -> list[str]:
    """A warning for each review that lies beside one of these files, and is not among `given`."""
    beside = [Path(name).with_suffix(REVIEW_ENDINGS[0]) for name in flights]
    missed = [one for one in beside if one.is_file() and not any(map(one.samefile, given))]
    return [
        f"The review {one} was not given, so its edits do not count (--review)." for one in missed
    ]


def share_reviews(
    flights: Mapping[str, xr.Dataset], paths: Sequence[Path]
) -> tuple[dict[str, list[Path]], list[str]]:
    """The files that are about each flight, and a warning for each that is about none."""
    shared: dict[str, list[Path]] = {}
    remarks: dict[Path, list[str]] = {}
    for name, flight in flights.items() if paths else ():
        check_whole(flight)
        shared[name], timeline = [], Timeline(flight)
        for path in paths:
            review, remarks[path] = _read(path, flight, timeline)
            shared[name] += [path] * bool(_entries_within(review, timeline))
    idle = [path for path in paths if not any(path in own for own in shared.values())]
    return shared, [_idle(path, remarks[path], flights.values()) for path in idle]


def read_reviews(paths: Iterable[Path], reviewer: Reviewer) -> tuple[Review, list[str], list[str]]:
    """The files as one review, remarks on them, and the names of those that count."""
    found = {path: _read(path, reviewer.flight, reviewer.timeline) for path in paths}
    counts = {path: _entries_within(one[0], reviewer.timeline) for path, one in found.items()}
    own, remarks = [path for path in found if counts[path]] or list(found), []
    for path, (_, said) in found.items():
        if counts[path]:
            remarks += [f"{path.name} gave {counts[path]}"] * (len(found) > 1) + said
        else:
            log.warning("%s", warning := _idle(path, said, [reviewer.flight]))
            remarks.append(warning.rstrip("."))
    return Review.joined(found[path][0] for path in own), remarks, [path.name for path in own]


def _idle(path: Path, remarks: list[str], flights: Iterable[xr.Dataset]) -> str:
    time = np.concatenate([flight["time"].values for flight in flights])
    why = f" ({'; '.join(remarks)})" if remarks else ""
    return f"The review {path.name} changes nothing{why}. {when_flown(time)}"


def _read(path: Path, flight: xr.Dataset, timeline: Timeline) -> tuple[Review, list[str]]:
    if path.suffix.lower() == ".evr":
        return regions_as_review(path, flight, timeline)
    if path.suffix.lower() == ".evl":
        return line_as_review(path, timeline)
    return read_review(path), []


def _entries_within(review: Review, timeline: Timeline) -> str:
    """How many entries of each kind lie in the flight, in words; empty if none does."""
    counts = {kind: sum(bool(timeline.locate(one)) for one in entries) for kind, entries in review}
    return ", ".join(f"{kind} {count}" for kind, count in counts.items() if count)

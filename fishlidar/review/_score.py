"""Detections held against labels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.core.arrays import Ints, Mask
from fishlidar.core.errors import InputError, SettingsError
from fishlidar.core.outlines import Outline
from fishlidar.core.variables import UNSEARCHED, Kind
from fishlidar.formats import Bands, check_whole
from fishlidar.review._matching import DEPTH_MARGIN_M

# Whether a target spans two pulses or three is a matter of opinion, so one of these kinds on a
# label of the other is no false alarm.
_FISH = (Kind.SCHOOL, Kind.SINGLE)
_TIME_TOLERANCE = np.timedelta64(20, "us")


@dataclass(frozen=True)
class Tally:
    """The counts for one kind of target. A ratio of nothing is NaN.

    Attributes
    ----------
    labelled : int
        Labels of this kind in the flight.
    found : int
        Those that a detection of the same kind overlaps.
    found_as_other : int
        Those that only a detection of another kind overlaps.
    detected : int
        Detections of this kind.
    unlabelled : int
        Those that overlap no label.
    searched_km : float
        Track that was searched.
    """

    labelled: int
    found: int
    found_as_other: int
    detected: int
    unlabelled: int
    searched_km: float

    @property
    def recall(self) -> float:
        """The share of the labels that was found."""
        return self.found / self.labelled if self.labelled else np.nan

    @property
    def precision(self) -> float:
        """The share of the detections that overlaps a label."""
        return 1 - self.unlabelled / self.detected if self.detected else np.nan

    @property
    def false_alarms_per_km(self) -> float:
        """Unlabelled detections for each km searched."""
        return self.unlabelled / self.searched_km if self.searched_km else np.nan


@dataclass(frozen=True)
class Score:
    """Detections held against labels.

    Attributes
    ----------
    kinds : dict
        A `Tally` for schools, and for every other kind that is labelled.
    matches : pandas.DataFrame
        The labels that lie in the flight, with their pulses as indices into `pulse`, and
        `detection`: the best one of their kind that overlaps them, or -1.
    unlabelled : numpy.ndarray
        For each detection, whether it overlaps no label of its kind.
    outside : int
        Labels of pulses that the flight does not hold, or that are bad data. They do not count.
    bottom_found : float
        Share of the pulses over a labelled bottom at which it was placed within the tolerance.
    """

    kinds: dict[Kind, Tally]
    matches: pd.DataFrame
    unlabelled: Mask
    outside: int
    bottom_found: float

    def table(self) -> str:
        """The tallies as text."""
        columns = ["labelled", "found", "found_as_other", "recall", "detected", "unlabelled"]
        columns += ["precision", "false_alarms_per_km"]
        frame = pd.DataFrame(
            [[getattr(tally, name) for name in columns] for tally in self.kinds.values()],
            index=[kind.name.lower().replace("_", " ") for kind in self.kinds],
            columns=[name.replace("_", " ").removeprefix("found ") for name in columns],
        )
        return str(frame.to_string(float_format="{:.3g}".format, na_rep="-"))


def score(detections: xr.Dataset, labels: pd.DataFrame, depth_tolerance_m: float = 1.5) -> Score:
    """Match labels with the detections that overlap them in track and depth.

    A single may lie one pulse beside its label.

    Parameters
    ----------
    detections : xarray.Dataset
        From `open_detections` or `apply_review`.
    labels : pandas.DataFrame
        From `formats.read_labels`.
    depth_tolerance_m : float
        How far apart in depth a label and its detection may be.

    Returns
    -------
    Score
    """
    if not depth_tolerance_m >= 0:
        raise SettingsError(f"depth tolerance = {depth_tolerance_m}: must be at least 0")
    check_whole(detections)
    placed = _placed(detections, labels)
    if len(labels) and placed.empty:
        raise InputError(
            f"{labels['origin'].iloc[0]}: neither this nor any other label lies in the flight;"
            " labels are placed by time, or by the names of the input files"
        )
    is_good = ~np.broadcast_to(detections.get("bad_data", False), detections.sizes["pulse"])
    placed = placed[is_good[(placed["first_pulse"] + placed["last_pulse"]).to_numpy(int) // 2]]
    placed = placed[~_in_bad_band(placed, detections)]
    targets = placed[placed["kind"] != "bottom"].reset_index(drop=True)
    label_kind = np.array([Kind[name.upper()] for name in targets["kind"]], int)
    kind, first, last, top, bottom, rank = (
        detections[f"detection_{name}"].values
        for name in ("kind", "first_pulse", "last_pulse", "top", "bottom", "score")
    )
    best, as_other = np.full(len(targets), -1), np.zeros(len(targets), bool)
    unlabelled = np.ones(len(kind), bool)
    for row, label in enumerate(targets.itertuples()):
        slack = int(label_kind[row] == Kind.SINGLE)
        overlaps = (first <= label.last_pulse + slack) & (last >= label.first_pulse - slack)
        # Written so that a label without depths matches at any.
        overlaps &= ~(top > label.bottom_m + depth_tolerance_m)
        overlaps &= ~(bottom < label.top_m - depth_tolerance_m)
        same = overlaps & (kind == label_kind[row])
        alike = overlaps & np.isin(kind, _FISH) if label_kind[row] in _FISH else same
        unlabelled &= ~alike
        if same.any():
            best[row] = np.flatnonzero(same)[rank[same].argmax()]
        else:
            # A layer runs past nearly everything, so it explains no label but its own.
            as_other[row] = (overlaps & (kind != Kind.LAYER)).any()
    searched = is_good & (detections["quality"].values & UNSEARCHED == 0)
    searched_km = float(detections["spacing"].values[searched].sum(dtype=float)) / 1000
    return Score(
        kinds={
            one: Tally(
                labelled=int((label_kind == one).sum()),
                found=int((best[label_kind == one] >= 0).sum()),
                found_as_other=int(as_other[label_kind == one].sum()),
                detected=int((kind == one).sum()),
                unlabelled=int(unlabelled[kind == one].sum()),
                searched_km=searched_km,
            )
            for one in Kind
            if one == Kind.SCHOOL or one in label_kind
        },
        matches=targets.assign(detection=best),
        unlabelled=unlabelled,
        outside=len(labels) - len(placed),
        bottom_found=_bottom_found(
            detections, placed[placed["kind"] == "bottom"], depth_tolerance_m
        ),
    )


def _in_bad_band(labels: pd.DataFrame, detections: xr.Dataset) -> Mask:
    """Whether half of a label's height lies in one, at its middle pulse."""
    middle = (labels["first_pulse"] + labels["last_pulse"]).to_numpy(int) // 2
    top, bottom = (labels[name].to_numpy(float) for name in ("top_m", "bottom_m"))
    place = Outline(middle, top - DEPTH_MARGIN_M, bottom + DEPTH_MARGIN_M)
    return Bands(detections, "bad_data").metres_within(place) >= (place.bottom - place.top) / 2


def _placed(detections: xr.Dataset, labels: pd.DataFrame) -> pd.DataFrame:
    """The labels that lie in the flight, with their pulses as indices into it."""
    time = detections["time"].values
    dated = np.flatnonzero(~np.isnat(time))
    by_time = dated[np.argsort(time[dated], kind="stable")]
    in_order = time[by_time]
    source_file, source_pulse = detections["source_file"].values, detections["source_pulse"].values
    names = np.array([str(name).casefold() for name in detections["file_name"].values])
    of_file: dict[str, Ints] = {}

    def pulses(label: pd.Series) -> Ints:
        if not pd.isna(label.start_time):
            start = label.start_time.to_datetime64() - _TIME_TOLERANCE
            end = label.end_time.to_datetime64() + _TIME_TOLERANCE
            return by_time[slice(*np.searchsorted(in_order, [start, end]))]
        if not (name := label.file.casefold()):
            return np.arange(label.first_pulse, min(label.last_pulse + 1, len(time)))
        if name not in of_file:
            of_file[name] = np.flatnonzero((names == name)[source_file])
        number = source_pulse[of_file[name]]
        return of_file[name][(number >= label.first_pulse) & (number <= label.last_pulse)]

    spans = [pulses(label) for label in labels.itertuples()]
    return labels[np.array([len(span) > 0 for span in spans], bool)].assign(
        first_pulse=[span.min() for span in spans if len(span)],
        last_pulse=[span.max() for span in spans if len(span)],
    )


def _bottom_found(detections: xr.Dataset, labels: pd.DataFrame, tolerance_m: float) -> float:
    depth, placed = detections["bottom_depth"].values, []
    for label in labels.itertuples():
        found = depth[label.first_pulse : label.last_pulse + 1]
        placed.append(
            (found >= label.top_m - tolerance_m) & (found <= label.bottom_m + tolerance_m)
        )
    return float(np.concatenate(placed).mean()) if placed else np.nan

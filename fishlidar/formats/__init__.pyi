from ..review._apply import apply_review as apply_review
from ..survey._output import write_survey as write_survey
from ._chart import charted_depth as charted_depth
from ._coast import coast_around as coast_around
from ._detections import FORMAT_VERSION as FORMAT_VERSION
from ._detections import Piece as Piece
from ._detections import as_dataset as as_dataset
from ._detections import join as join
from ._detections import open_detections as open_detections
from ._detections_writer import DetectionsWriter as DetectionsWriter
from ._detections_writer import detections_writer as detections_writer
from ._echoview import RegionType as RegionType
from ._echoview_reader import EchoviewRegion as EchoviewRegion
from ._echoview_reader import read_echoview_line as read_echoview_line
from ._echoview_reader import read_echoview_regions as read_echoview_regions
from ._export import detection_table as detection_table
from ._export import export_detections as export_detections
from ._export import track_lines as track_lines
from ._flight_log import LOG_HEADER as LOG_HEADER
from ._flight_log import Event as Event
from ._flight_log import LogEntry as LogEntry
from ._flight_log import LogLine as LogLine
from ._flight_log import as_csv as as_csv
from ._flight_log import flight_log as flight_log
from ._flight_log import log_attribute as log_attribute
from ._flight_log import marked_effort as marked_effort
from ._flight_log import read_log_file as read_log_file
from ._flights import Detections as Detections
from ._flights import open_flights as open_flights
from ._labels import read_labels as read_labels
from ._layout import Layout as Layout
from ._layout import load_layout as load_layout
from ._lecroy import DESCRIPTOR_BYTES as DESCRIPTOR_BYTES
from ._lecroy import Trace as Trace
from ._lecroy import decode_trace as decode_trace
from ._lecroy import is_trc as is_trc
from ._lecroy import parse_descriptor as parse_descriptor
from ._lecroy import read_trc as read_trc
from ._lecroy import same_acquisition as same_acquisition
from ._own_outputs import is_own_output as is_own_output
from ._polygons import Region as Region
from ._polygons import read_regions as read_regions
from ._previews import packings as packings
from ._raw import GapCause as GapCause
from ._raw import count_raw_pulses as count_raw_pulses
from ._raw import is_raw as is_raw
from ._raw import read_raw as read_raw
from ._raw import read_raw_attributes as read_raw_attributes
from ._raw import read_raw_track as read_raw_track
from ._raw_writer import RawWriter as RawWriter
from ._reader import Reader as Reader
from ._recordings import checksum as checksum
from ._recordings import reader_for as reader_for
from ._recordings import readers_for as readers_for
from ._review_file import BottomLine as BottomLine
from ._review_file import Drawn as Drawn
from ._review_file import Mark as Mark
from ._review_file import Review as Review
from ._review_file import read_review as read_review
from ._review_file import write_review as write_review
from ._stored import forget_unpacked as forget_unpacked
from ._table import Table as Table
from ._table import read_table as read_table
from ._table import write_table as write_table
from ._verdicts import MAX_DEPTH_M as MAX_DEPTH_M
from ._verdicts import KindName as KindName
from ._verdicts import Stretch as Stretch
from ._verdicts import Stretches as Stretches
from ._verdicts import Target as Target
from ._verdicts import Verdict as Verdict
from ._verdicts import describe_targets as describe_targets
from ._verdicts import kind_name as kind_name

__all__ = [
    "LogEntry",
    "Reader",
    "apply_review",
    "export_detections",
    "flight_log",
    "marked_effort",
    "read_labels",
    "write_survey",
]

from ..review._apply import apply_review as apply_review
from ..survey.outputs._output import write_survey as write_survey
from ._own_outputs import is_own_output as is_own_output
from .detections._dataset import FORMAT_VERSION as FORMAT_VERSION
from .detections._dataset import Piece as Piece
from .detections._dataset import as_dataset as as_dataset
from .detections._dataset import check_whole as check_whole
from .detections._dataset import join as join
from .detections._dataset import open_detections as open_detections
from .detections._export import detections_table as detections_table
from .detections._export import export_detections as export_detections
from .detections._export import track_lines as track_lines
from .detections._flights import Detections as Detections
from .detections._flights import open_flights as open_flights
from .detections._previews import packings as packings
from .detections._writer import DetectionsWriter as DetectionsWriter
from .detections._writer import detections_writer as detections_writer
from .layouts._layout import Layout as Layout
from .layouts._layout import load_layout as load_layout
from .layouts._stored import forget_unpacked as forget_unpacked
from .maps._chart import read_chart as read_chart
from .maps._coast import coast_around as coast_around
from .maps._fixes import read_fixes as read_fixes
from .maps._polygons import Region as Region
from .maps._polygons import measure_km2 as measure_km2
from .maps._polygons import read_regions as read_regions
from .recordings._flight_log import COPIES_WORDS as COPIES_WORDS
from .recordings._flight_log import KEPT_WORDS as KEPT_WORDS
from .recordings._flight_log import LOG_HEADER as LOG_HEADER
from .recordings._flight_log import LOG_SUFFIX as LOG_SUFFIX
from .recordings._flight_log import MARKS_OF_EFFORT as MARKS_OF_EFFORT
from .recordings._flight_log import Event as Event
from .recordings._flight_log import LogEntry as LogEntry
from .recordings._flight_log import LogLine as LogLine
from .recordings._flight_log import as_csv as as_csv
from .recordings._flight_log import begins_as_log as begins_as_log
from .recordings._flight_log import beside as beside
from .recordings._flight_log import earlier_logs as earlier_logs
from .recordings._flight_log import flight_log as flight_log
from .recordings._flight_log import log_attribute as log_attribute
from .recordings._flight_log import marked_effort as marked_effort
from .recordings._flight_log import read_log_file as read_log_file
from .recordings._flight_log import steady as steady
from .recordings._flight_log import voltages_in_words as voltages_in_words
from .recordings._holdings import holdings as holdings
from .recordings._holdings import pulses_in as pulses_in
from .recordings._holdings import pulses_recorded as pulses_recorded
from .recordings._holdings import raw_files_in as raw_files_in
from .recordings._known import checksum as checksum
from .recordings._known import reader_for as reader_for
from .recordings._known import readers_for as readers_for
from .recordings._lecroy import DESCRIPTOR_BYTES as DESCRIPTOR_BYTES
from .recordings._lecroy import Trace as Trace
from .recordings._lecroy import decode_trace as decode_trace
from .recordings._lecroy import is_trc as is_trc
from .recordings._lecroy import parse_descriptor as parse_descriptor
from .recordings._lecroy import read_trc as read_trc
from .recordings._lecroy import same_acquisition as same_acquisition
from .recordings._logged_voltages import check_copies_agree as check_copies_agree
from .recordings._logged_voltages import voltage_corrections as voltage_corrections
from .recordings._raw import GapCause as GapCause
from .recordings._raw import count_raw_pulses as count_raw_pulses
from .recordings._raw import is_raw as is_raw
from .recordings._raw import read_raw as read_raw
from .recordings._raw import read_raw_attributes as read_raw_attributes
from .recordings._raw import read_raw_track as read_raw_track
from .recordings._raw_writer import RawWriter as RawWriter
from .recordings._reader import Reader as Reader
from .reviews._bands import BAND_NAMES as BAND_NAMES
from .reviews._bands import Bands as Bands
from .reviews._echoview import BAND_TYPES as BAND_TYPES
from .reviews._echoview import RegionType as RegionType
from .reviews._echoview_reader import EchoviewRegion as EchoviewRegion
from .reviews._echoview_reader import read_echoview_line as read_echoview_line
from .reviews._echoview_reader import read_echoview_regions as read_echoview_regions
from .reviews._labels import read_labels as read_labels
from .reviews._review_file import BottomLine as BottomLine
from .reviews._review_file import Drawn as Drawn
from .reviews._review_file import Mark as Mark
from .reviews._review_file import Review as Review
from .reviews._review_file import read_review as read_review
from .reviews._review_file import write_review as write_review
from .reviews._verdicts import MAX_DEPTH_M as MAX_DEPTH_M
from .reviews._verdicts import KindName as KindName
from .reviews._verdicts import Stretch as Stretch
from .reviews._verdicts import Stretches as Stretches
from .reviews._verdicts import Target as Target
from .reviews._verdicts import Verdict as Verdict
from .reviews._verdicts import describe_targets as describe_targets
from .reviews._verdicts import kind_name as kind_name
from .tables._table import Table as Table
from .tables._table import read_table as read_table
from .tables._table import write_table as write_table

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

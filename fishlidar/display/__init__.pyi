from ._calibration_plots import save_residual_plot as save_residual_plot
from ._campaign import write_campaign as write_campaign
from ._echogram import plot_echogram as plot_echogram
from ._editor import Editor as Editor
from ._live import LiveView as LiveView
from ._live_bench import save_bench_plot as save_bench_plot
from ._planning_plots import save_charts as save_charts
from ._planning_plots import save_fit as save_fit
from ._quicklook import save_quicklook as save_quicklook
from ._report import write_report as write_report
from ._survey_map import save_survey_map as save_survey_map

__all__ = ["plot_echogram", "save_quicklook", "save_survey_map", "write_campaign", "write_report"]

from .editor._editor import Editor as Editor
from .live._live import LiveView as LiveView
from .pictures._bench import save_bench_plot as save_bench_plot
from .pictures._calibration_plots import save_residual_plot as save_residual_plot
from .pictures._echogram import plot_echogram as plot_echogram
from .pictures._planning_plots import save_charts as save_charts
from .pictures._planning_plots import save_fit as save_fit
from .pictures._quicklook import save_quicklook as save_quicklook
from .pictures._survey_map import save_lines_map as save_lines_map
from .pictures._survey_map import save_survey_map as save_survey_map
from .pictures._trial_plot import save_trial_plot as save_trial_plot
from .report._campaign import write_campaign as write_campaign
from .report._report import write_report as write_report

__all__ = ["plot_echogram", "save_quicklook", "save_survey_map", "write_campaign", "write_report"]

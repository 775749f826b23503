"""A bench calibration's steps against its fit."""

from pathlib import Path

from matplotlib.figure import Figure

from fishlidar.calibration import Calibration, with_error
from fishlidar.core.output import atomic_output


def save_residual_plot(calibration: Calibration, path: Path) -> None:
    """One column for each channel: the fit above, and its residuals below."""
    fits = calibration.fits
    figure = Figure((5.5 * len(fits), 6), layout="constrained")
    columns = figure.subplots(2, len(fits), sharex="col", squeeze=False, height_ratios=(2, 1)).T
    for fit, (above, below) in zip(fits, columns, strict=True):
        order = fit.setting.argsort()
        above.plot(fit.setting[order], fit.fitted[order], color="0.4", label="fit")
        above.plot(fit.setting, fit.measured, "o", markersize=4, label="measured")
        lines = [f"{name} = {with_error(*constant)}" for name, constant in fit.constants.items()]
        above.legend(title="\n".join(lines), alignment="left", fontsize=9, title_fontsize=9)
        above.set_title(f"{calibration.title}, channel {fit.channel}", parse_math=False)
        above.set_ylabel(calibration.measured_axis.label)
        above.set_yscale("log" if calibration.measured_axis.logarithmic else "linear")
        below.axhline(0, color="0.4")
        below.plot(fit.setting, fit.residual_percent, "o", markersize=4)
        limit = max(1.2 * abs(fit.residual_percent).max(), 1)
        below.set(
            xlabel=calibration.setting_axis.label, ylabel="residual (%)", ylim=(-limit, limit)
        )
        below.set_xscale("log" if calibration.setting_axis.logarithmic else "linear")
        for axes in (above, below):
            axes.grid(alpha=0.3)
    with atomic_output(path, calibration.inputs) as temporary:
        figure.savefig(temporary, format="png", dpi=110)

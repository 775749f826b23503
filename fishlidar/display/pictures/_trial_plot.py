"""The picture of a trial: what is found, whether the stored limit holds, and the echo's bias."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishlidar.display.pictures._planning_plots import save_figure
from fishlidar.survey import Response, stored_chance
from fishlidar.trial import Trial, shares_found, tally

_OVER_LIMIT = np.geomspace(0.03, 100, 23)
_RATIOS = (0.25, 0.5, 1, 2, 4)


def save_trial_plot(trial: Trial, path: Path) -> None:
    figure = Figure((11.5, 8.5), layout="constrained")
    (first, second), (limit, echo) = figure.subplots(2, 2)
    schools, singles = (trial.painted[trial.painted["kind"] == one] for one in ("school", "single"))
    _draw_shares(first, schools, "Schools")
    _draw_shares(second, singles, "Singles")
    _draw_limit(limit, schools.dropna(subset="over_limit"))
    _draw_echoes(echo, schools.dropna(subset="echo_ratio"))
    figure.suptitle(f"Targets painted into {trial.km:.1f} km of water")
    save_figure(figure, path, trial.inputs)


def _draw_shares(ax: Axes, painted: pd.DataFrame, title: str) -> None:
    ax.set(title=f"{title} found (%)", xlabel="Contrast", ylabel="Depth of the top (m)")
    if (table := shares_found(painted)).empty:
        ax.set(xticks=[], yticks=[]).append(ax.text(0.5, 0.5, "Too few were painted", ha="center"))
        return
    share, error = (100 * table[name].unstack() for name in ("share", "error"))
    ax.imshow(share, cmap="viridis", vmin=0, vmax=100, aspect="auto")
    ax.set_xticks(range(share.shape[1]), share.columns)
    ax.set_yticks(range(len(share)), share.index)
    for row, column in np.argwhere(share.notna()):
        value = share.iloc[row, column]
        text, colour = f"{value:.0f} ± {error.iloc[row, column]:.0f}", "k" if value > 55 else "w"
        ax.text(column, row, text, color=colour, ha="center", va="center")


def _draw_limit(ax: Axes, schools: pd.DataFrame) -> None:
    classes = np.searchsorted(_OVER_LIMIT, schools["over_limit"])
    share, error = (100 * tally(schools, classes)[["share", "error"]]).to_numpy().T
    at = schools["over_limit"].groupby(classes).median().clip(_OVER_LIMIT[0], _OVER_LIMIT[-1])
    ax.errorbar(at, share, error, fmt="o", color="k", label="painted schools")
    over = np.geomspace(_OVER_LIMIT[0], _OVER_LIMIT[-1], 300)
    ax.plot(over, 100 * stored_chance(over), "--", label="what q assumes")
    if response := Response.fit(schools):
        fitted = response.chance(over[:, None], schools["top_m"].to_numpy()).mean(axis=1)
        ax.plot(over, 100 * fitted, label="with survey --trial")
    ax.set(title="The stored detection limit", xscale="log", ylim=(-3, 103))
    ax.set(xlabel="Backscatter over the limit for its size", ylabel="Schools found (%)")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.legend(frameon=False, loc="lower right")


def _draw_echoes(ax: Axes, schools: pd.DataFrame) -> None:
    ratio = schools["echo_ratio"].clip(_RATIOS[0], _RATIOS[-1])
    dots = ax.scatter(
        schools["top_m"],
        ratio,
        9,
        schools["contrast"],
        norm="log",
        vmin=0.1,
        vmax=20,
        cmap="plasma",
    )
    ax.figure.colorbar(dots, label="Contrast", format="{x:g}")
    ax.axhline(1, color="0.3", lw=1)
    ax.set(title="Echoes of the schools found", xlabel="Depth of the top (m)", yscale="log")
    ax.set(ylabel="Measured over painted", ylim=(0.9 * _RATIOS[0], 1.1 * _RATIOS[-1]))
    ax.set_yticks(_RATIOS, [f"≤ {_RATIOS[0]}", *map(str, _RATIOS[1:-1]), f"≥ {_RATIOS[-1]}"])
    ax.minorticks_off()

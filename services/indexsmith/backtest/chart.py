"""A chart of daily levels."""

from pathlib import Path

import numpy as np
from matplotlib import dates, ticker
from matplotlib.figure import Figure

from indexsmith.backtest.results import Results

# Beyond this ratio of highest to lowest level, a linear scale hides the early years.
_LOG_SCALE_RATIO = 10
_LEGEND_ROWS = 24


def write_chart(results: Results, path: Path) -> None:
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    axes = figure.subplots()
    for symbol, index in results.indices.items():
        days = dates.date2num(np.array([level.date for level in index.settlements], "datetime64[D]"))
        values = [level.value for level in index.settlements]
        (line,) = axes.plot(days, values, linewidth=1.2, label=f"{symbol} {index.settlements[-1].text}")
        changes = dates.date2num(np.array([each.date for each in index.reconstitutions], "datetime64[D]"))
        axes.plot(changes, [each.level for each in index.reconstitutions], "o", markersize=3.5, color=line.get_color())

    values = [level.value for index in results.indices.values() for level in index.settlements]
    if max(values) > _LOG_SCALE_RATIO * min(values) > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    locator = dates.AutoDateLocator()
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    axes.set_title("Back-tested daily levels, with a dot at each reconstitution", loc="left")
    axes.set_xlabel("Calculated by indexsmith from daily closes. These are not official values.", color="grey")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.3)
    figure.legend(frameon=False, loc="outside right upper", ncols=1 + len(results.indices) // _LEGEND_ROWS, fontsize=9)
    figure.savefig(path, dpi=110)

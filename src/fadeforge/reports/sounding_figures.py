"""A sounding's pictures: each measurement over its theory and its tolerance."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, NullLocator

from fadeforge.reports.drawing import (
    BAND,
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    Picture,
    decibels,
    drawn,
    log_scale,
    with_prefix,
)
from fadeforge.sounder.checks import Check
from fadeforge.sounder.delay_checks import COMPLEX
from fadeforge.sounder.doppler_checks import Scattering
from fadeforge.sounder.estimates import Floats

_DEPTH_DB = {"doppler_spectrum": 30.0, "phase_noise": 150.0}  # below the peak; 50 for the rest
_SCATTERING_DB = 35
_MOST_ROWS = 400  # of delay, in a scattering function


def has_picture(check: Check) -> bool:
    return check.axis is not None and check.axis.label != "Antenna" and check.axis.values.size > 1


def check_picture(check: Check) -> Picture:
    quantity, axis = check.quantity, check.axis
    assert axis is not None
    x_label, x_scale = with_prefix(axis.label, axis.unit, 1 if axis.logarithmic else axis.values)
    y_label, y_scale = with_prefix(quantity.label, quantity.unit, np.median(check.expected))
    x, judged = axis.values * x_scale, np.isfinite(check.tolerance)
    wrong = np.abs(check.measured - check.expected) > check.tolerance
    slack = np.where(judged, check.tolerance, np.nan)
    curves = np.array(
        [check.measured, check.expected, check.expected - slack, check.expected + slack]
    )
    curves = decibels(curves) if quantity.in_db else curves * y_scale
    measured, expected, low, high = curves
    colours = (BLUE, ORANGE) if quantity.series == COMPLEX else (BLUE,)

    picture = Picture(quantity.title, check.verdict)
    with drawn(picture) as axes:
        floor = _frame(axes, check, curves)
        if axis.logarithmic:
            axes.set_xscale("log")
            axes.xaxis.set(major_formatter=EngFormatter(sep=""), minor_locator=NullLocator())
        for series in range(len(measured)):
            bounds = np.maximum(low[series], floor), high[series]
            if quantity.style != "points":
                fine_x, fine = check.smooth or (axis.values, expected)
                if check.smooth:
                    width = np.interp(fine_x, axis.values, slack[series])
                    bounds = fine[series] - width, fine[series] + width
                axes.fill_between(fine_x * x_scale, *bounds, color=BAND, linewidth=0)
                axes.plot(fine_x * x_scale, fine[series], color=INK)
            else:
                if quantity.in_db and series == 0:
                    axes.vlines(x, floor, expected.max(axis=0), color=GREY, linewidth=0.7)
                axes.vlines(x, *bounds, color="#b9c3cf", linewidth=4)
                axes.plot(x, expected[series], "_", color=INK, markersize=7)
            label = quantity.series[series] if len(colours) > 1 else None
            axes.plot(x, measured[series], "o", color=colours[series % len(colours)], label=label)
        if wrong.any():
            shown = np.maximum(measured[wrong], floor)
            places = np.broadcast_to(x, wrong.shape)[wrong]
            axes.plot(places, shown, "x", color=RED, markersize=7, clip_on=False)
        if len(colours) > 1:
            axes.legend(ncols=2, loc="upper right", handletextpad=0, columnspacing=0.5, borderpad=0)
        axes.set(xlabel=x_label, ylabel=y_label)
    return picture


def _frame(axes: Axes, check: Check, curves: Floats) -> float:
    """Set the vertical range, and return its bottom.

    `curves` is [(measured, expected, lower bound, upper bound), series, point].
    """
    values, tops = curves[:2], curves[[0, 1, 3]]
    top = float(np.nanmax(tops))
    if check.quantity.style == "log":
        bottom = max(float(np.min(values[values > 0], initial=top)) / 2, top * 1e-6)
        axes.set_ylim(bottom, top * 1.5)
        log_scale(axes)
        return bottom
    if check.quantity.in_db:
        deepest = top - _DEPTH_DB.get(check.name, 50.0)
        bottom = max(float(values[values > -299].min(initial=top)) - 2, deepest)
        top += max(1.0, 0.05 * (top - bottom))
    else:
        bottom = float(np.nanmin(curves))
        bottom, top = bottom - 0.1 * (top - bottom), top + 0.15 * (top - bottom)
    axes.set_ylim(bottom, top)
    return bottom


def scattering_picture(scattering: Scattering, verdict: str) -> Picture:
    delay, doppler = scattering.delay, scattering.doppler
    x_label, x_scale = with_prefix(doppler.label, doppler.unit, doppler.values)
    y_label, y_scale = with_prefix(delay.label, delay.unit, delay.values)
    x, y = doppler.values * x_scale, delay.values * y_scale
    step = max(scattering.sample * y_scale, float(np.ptp(y)) / _MOST_ROWS)
    rows = np.rint((y - y[0]) / step).astype(int)
    thick = max(1, (rows[-1] + 1) // 80)  # so that a lone tap in a long profile still shows

    caption = f"Measured (left) and theory, over {_SCATTERING_DB} dB."
    picture = Picture("Scattering function", verdict, caption)
    with drawn(picture) as axes:
        axes.set_axis_off()
        for side, powers in enumerate((scattering.measured, scattering.expected)):
            grid = np.zeros((rows[-1] + thick, len(x)))
            for offset in range(thick):
                np.maximum.at(grid, rows + offset, powers)
            half = axes.inset_axes((0.52 * side, 0, 0.48, 1))
            half.imshow(
                decibels(grid),
                cmap="Blues",
                vmin=-_SCATTERING_DB,
                vmax=0,
                origin="lower",
                aspect="auto",
                interpolation="none",
                extent=(x[0], x[-1], y[0] - step * thick / 2, y[-1] + step * thick / 2),
            )
            half.grid(False)
            half.spines[:].set(visible=True, color=GREY)
            half.locator_params(axis="x", nbins=3)
            if side:
                half.set_yticks([])
            else:
                half.set_ylabel(y_label)
        axes.text(0.5, -0.195, x_label, ha="center", transform=axes.transAxes)
    return picture

"""The manual's drawings that need no benchmark."""

import numpy as np

from pyomo_buyin.studies.plots import COLOURS, GREY, new_axes


def envelope(path):
    figure, axes = new_axes("The third asset's cost, and its envelope", "Weight", "Cost")
    hole, piece = np.linspace(0, 0.3), np.linspace(0.3, 0.45)
    axes.plot(hole, 4 * hole**2, ":", color=GREY, label="In the plain relaxation")
    axes.plot(hole, 4 * 0.3 * hole, color=COLOURS[1], label="The chord")
    axes.plot(piece, 4 * piece**2, color=COLOURS[0], linewidth=3, label="On its two pieces")
    axes.plot(0, 0, "o", color=COLOURS[0])
    axes.plot(0.1, 0.12, "s", color=COLOURS[1], label="The root's solution")
    axes.legend(frameon=False)
    figure.savefig(path)


def penalty(path):
    """With the rest of the problem seen along one weight, as a parabola that is least at 0.04."""
    figure, axes = new_axes(
        "The penalty function, as its weight rises", "A holding", "Risk + penalty"
    )
    y, least, diagonal = np.linspace(0, 0.14, 281), 0.1, 0.8
    risk, hump = (y - 0.04) ** 2, np.maximum(y * (least - y), 0)
    axes.axvspan(0, least, color="#f3f4f6", label="The hole")
    axes.plot(y, risk, ":", color=GREY, label="No penalty")
    for multiple, colour in zip((1, 2, 4), COLOURS, strict=False):
        label = "The convex limit, d" if multiple == 1 else f"{multiple} d"
        values = risk + multiple * diagonal * hump
        axes.plot(y, values, color=colour, label=label)
        axes.plot(y[values.argmin()], values.min(), "o", color=colour)
    axes.plot(0.04, 0, "o", color=GREY)
    axes.set_yticks([])
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(path)

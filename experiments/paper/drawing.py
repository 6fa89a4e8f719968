"""What the figures share."""

import io

from matplotlib.figure import Figure
from PIL import Image

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00")


def panels(rows, columns, height=3.2, **sharing):
    figure = Figure(figsize=(11, height * rows + 0.5), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for panel in axes.flat:
        panel.grid(alpha=0.25)
    return figure, axes


def legend_below(figure, panel):
    handles, labels = panel.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)


def plain(text):
    """A user's word, kept from being read as a formula."""
    return text.replace("$", r"\$")


def save(figure, options, name):
    """With a small palette, which makes the file a third of the size."""
    picture = io.BytesIO()
    figure.savefig(picture, dpi=90)
    image = Image.open(picture).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    image.save(options.figures / f"paper-{name}.png", optimize=True)

"""The plot that the experiments share. It needs the `plot` extra."""

import argparse
import importlib.util


def plot_file(description, default):
    """Read the command line, and fail before the experiment if its plot could not be drawn."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--plot", default=default, metavar="FILE", help="default: %(default)s")
    path = parser.parse_args().plot
    if not importlib.util.find_spec("matplotlib"):
        parser.error("the plot needs matplotlib: pip install matplotlib")
    return path


def plot_rates(path, panels, reserved, event):
    """Draw {panel title: {flow: samples}}, marking the reserved rate and a (label, time)."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.6), layout="constrained")
    label, when = event
    all_axes = figure.subplots(1, len(panels), sharey=True)
    for axes, (title, flows) in zip(all_axes, panels.items()):
        for name, samples in flows.items():
            seconds, rates = zip(*samples)
            axes.step(seconds, [rate / 1e6 for rate in rates], where="post", label=name)
        axes.axhline(reserved / 1e6, color="black", linestyle=":", label="reserved")
        axes.axvline(when, color="grey", linestyle="--", label=label)
        axes.set(title=title, xlabel="seconds")
    all_axes[0].set(ylabel="received, Mbit/s")
    all_axes[0].set_ylim(bottom=0)
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path)
    print("plot:", path)

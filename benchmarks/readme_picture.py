"""Draw the README's picture: Indian Pines, its inventory, and its main and minor materials."""

from pathlib import Path

from matplotlib.figure import Figure

import hsisub

PICTURE = Path(__file__).parents[1] / "docs/indian-pines.png"


def main() -> None:
    """Analyse the scene and replace the picture."""
    result = hsisub.analyze(hsisub.datasets.load("indian_pines"))
    figure = Figure(figsize=(12, 5.3), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=(1.8, 1))
    scene, inventory, misfit = above.subplots(1, 3)
    result.plot.quicklook(ax=scene).set_title("Indian Pines")
    result.plot.inventory(ax=inventory)
    result.plot.misfit(minor=True, ax=misfit).set_title("What is left unexplained")
    maps = below.subplots(1, result.n_endmembers_with_minor)
    result.plot.abundances(minor=True, ax=maps)
    for ax in (scene, inventory, misfit, *maps):
        ax.set(xticks=[], yticks=[], xlabel="", ylabel="")
    figure.savefig(PICTURE, dpi=88, metadata={"Software": None})


if __name__ == "__main__":
    main()

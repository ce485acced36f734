"""Draw the README's picture: Indian Pines' materials, their maps and the evidence for the count."""

from pathlib import Path

from matplotlib.figure import Figure

import hsisub
from hsisub.output.charts.chart import COLOURS

PICTURE = Path(__file__).parents[1] / "docs/indian-pines.png"


def main() -> None:
    """Analyse the scene and replace the picture."""
    result = hsisub.analyze(hsisub.datasets.load("indian_pines"), methods=[])
    found, maps = result.endmembers(), result.abundances().values
    figure = Figure(figsize=(11, 6), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=(2.4, 3.6))
    scene, *panels = above.subplots(1, len(found) + 1)
    result.plot.quicklook(ax=scene).set_title("Indian Pines")
    scene.set_axis_off()
    for index, ax in enumerate(panels):
        colour, material = COLOURS[index % len(COLOURS)], found[index]
        image = ax.imshow(maps[..., index], vmin=0, vmax=1)
        ax.set_title(f"Material {index + 1}: {material['share'].item():.0%}", color=colour)
        ax.set_axis_off()
        scene.scatter(material["column"], material["row"], 70, colour, edgecolors="white")
    above.colorbar(image, ax=panels, label="Abundance", shrink=0.85, pad=0.01)
    spectra, evidence = below.subplots(1, 2)
    result.plot.endmembers(found, ax=spectra)
    result.plot.evidence(ax=evidence)
    figure.savefig(PICTURE, dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    main()

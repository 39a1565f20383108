"""The folder that `jaxtail diagnose` writes."""

from jaxtail.api.tail_dependence import tail_dependence
from jaxtail.api.threshold_stability import threshold_stability
from jaxtail.data.dataset import Dataset
from jaxtail.diagnostics.references import Diagnosis
from jaxtail.io.csv_output import write_table
from jaxtail.presentation.plots.diagnostics import draw_diagnosis, draw_stabilities, draw_tail_dependence
from jaxtail.presentation.plots.hulls import draw_all_hulls
from jaxtail.presentation.plots.style import new_figure, save_figure
from jaxtail.runtime.files import PathLike, make_folder

_TABLES = ("pairs.csv", "bands.csv", "chi.csv", "stability.csv")
_PLOTS = ("chi.png", "stability.png", "by_distance.png", "hulls.png", "by_direction.png")
FILES = _TABLES + _PLOTS


def write_diagnosis(path: PathLike, result: Diagnosis, dataset: Dataset) -> list[str]:
    """Returns the files' names. With no sites there are no directions."""
    folder, curves, stability = make_folder(path), tail_dependence(dataset), threshold_stability(dataset)
    for name, table in zip(_TABLES, (result.pairs, result.bands, curves, stability), strict=True):
        write_table(folder / name, table)
    figures = [new_figure(), draw_stabilities(stability), draw_diagnosis(result), draw_all_hulls(dataset)]
    draw_tail_dependence(curves, figures[0].add_subplot())
    if dataset.sites is not None:
        figures.append(draw_diagnosis(result, "direction"))
    for name, figure in zip(_PLOTS, figures, strict=False):
        save_figure(folder / name, figure)
    return list(FILES[: len(_TABLES) + len(figures)])

from matplotlib.figure import Figure

from mzsleuth.formula import find_formulas
from mzsleuth.report.formula_figures import plot_annotated_spectrum, plot_fragment_map
from mzsleuth.spectrum import Spectrum


def test_the_figures_show_the_graph():
    spectrum = Spectrum([110.0713, 120.5, 138.0662], [25, 3, 100], precursor_mz=195.0877, adduct="M+H")
    explanation = find_formulas(spectrum).explain()
    left, right = Figure().subplots(2)
    assert plot_annotated_spectrum(explanation, left) is left
    assert {lines.get_label(): len(lines.get_segments()) for lines in left.collections} == {
        "unexplained": 1,
        "explained": 2,
    }
    assert len(left.texts) == 3
    dots = next(c for c in plot_fragment_map(explanation, right).collections if c.get_label() == "subformula")
    assert dots.get_offsets().round().tolist() == [[138, 110], [195, 110], [195, 138]]

"""The method of Li, Bohman, Flematti and Jayatilaka, J. Cheminform. 15, 104 (2023)."""

from typing import NamedTuple

import numpy as np

from mzsleuth.chem import ELECTRON_MASS
from mzsleuth.chem.adducts import Adduct
from mzsleuth.chem.decompose import (
    Matches,
    decompose,
    element_of,
    hydrogen_ladder,
    match_buffers,
    subformulas,
)
from mzsleuth.errors import InputError
from mzsleuth.formula.graph_kernels import graph_sizes
from mzsleuth.formula.query import MAX_PARENT_MASS, PreparedSpectrum, Ranking, adduct_arrays, nothing_fits
from mzsleuth.formula.settings import FormulaSettings

MIN_CARBON_FRACTION = 0.25
SEARCH_NOISE = 0.001
# A step is one peak against one choice of heteroatoms, or one pair of peaks.
MAX_STEPS_DEFAULT_ELEMENTS = 1.5e8
MAX_STEPS = 1e10


def vertex_score(vertices: np.ndarray, n_peaks: np.ndarray) -> np.ndarray:
    """Li et al. Eq. 18."""
    return vertices / n_peaks


def edge_score(edges: np.ndarray, n_peaks: np.ndarray) -> np.ndarray:
    """Li et al. Eq. 20; over the number of vertices instead of peaks, the graph density of Eq. 21."""
    return 2 * edges / np.maximum(n_peaks * (n_peaks - 1), 1)


def product_score(
    vertices: np.ndarray, edges: np.ndarray, n_peaks: np.ndarray, weight: float = 1
) -> np.ndarray:
    """Li et al. Eq. 22, or with a weight, Eq. 29."""
    return vertex_score(vertices, n_peaks) ** weight * edge_score(edges, vertices)


class _Fragments(NamedTuple):
    """The p-filtered spectrum below a parent, neutralised: `carrier` holds the atoms taken off."""

    peaks: np.ndarray
    masses: np.ndarray
    tolerances: np.ndarray
    carrier: np.ndarray
    min_rdbe: float


def _fragments(
    query: PreparedSpectrum, settings: FormulaSettings, adduct: Adduct, parent_mz: float
) -> _Fragments:
    searching = query.precursor_mz is None
    noise = settings.noise if settings.noise is not None else SEARCH_NOISE * searching
    below = query.mz < parent_mz * abs(adduct.charge) - 0.5
    peaks = np.flatnonzero(below & (query.intensity >= noise) & (query.mz != parent_mz))
    carrier = np.zeros(len(query.alphabet.symbols), dtype=np.int64)
    by_proton = adduct.change == (("H", adduct.charge),)
    carrier[0] = adduct.polarity * by_proton
    masses = query.mz[peaks] + adduct.polarity * ELECTRON_MASS - carrier[0] * query.alphabet.masses[0]
    window = settings.fragment_window or (3.0 if searching else 1.0)
    # A loss is as uncertain as the parent from which it is measured.
    scale = masses if settings.graph == "fragments" else np.full(len(peaks), parent_mz)
    tolerances = 1e-6 * window * query.sigma_ppm * np.abs(scale)
    if tolerances.max(initial=0) > 0.1:
        raise InputError("the fragment window is over the limit of 0.1 Da; use a smaller one")
    return _Fragments(peaks, masses, tolerances, carrier, 0.0 if by_proton or query.is_ei else -0.5)


def _parent_masses(query: PreparedSpectrum, settings: FormulaSettings) -> np.ndarray:
    if query.precursor_mz is not None:
        return np.array([query.parent_mz])
    low, high = settings.parent_range or (0, np.inf)
    return query.mz[(query.mz >= low) & (query.mz <= min(high, MAX_PARENT_MASS))]


def rank_published(query: PreparedSpectrum, settings: FormulaSettings) -> Ranking:
    """Score the graph of each parent formula (Eq. 23), over every possible parent peak (Eq. 25)."""
    query.check_mass()
    alphabet = query.alphabet
    changes = adduct_arrays(alphabet, query.adducts)[1]
    parent_masses = _parent_masses(query, settings)
    steps_left = MAX_STEPS if settings.elements else MAX_STEPS_DEFAULT_ELEMENTS
    out = match_buffers(1024, len(alphabet.symbols))
    is_carbon = np.array([element_of(symbol) == "C" for symbol in alphabet.symbols])
    blocks = []
    for index, adduct in enumerate(query.adducts):
        for parent_mz in parent_masses[::-1].tolist():
            mass = adduct.neutral_mass(parent_mz)
            tolerance_da = 1e-6 * settings.parent_window * query.sigma_ppm * max(mass, 0)
            found = decompose(mass, tolerance_da, alphabet, min_rdbe=0, whole_rdbe=True)
            # Rounding the carbon rule down to whole atoms is what gives the spectrum counts of Table 2.
            found = found.take(found.counts @ is_carbon >= int(MIN_CARBON_FRACTION * mass / 12))
            ions = found.counts.astype(np.int64) * adduct.molecules + changes[index]
            possible = (ions >= 0).all(axis=1)
            found, ions = found.take(possible), ions[possible]
            fragments = _fragments(query, settings, adduct, parent_mz)
            n_fragments = len(fragments.peaks)
            steps_left -= n_fragments * ((ions[:, 2:] + 1.0).prod(axis=1) + n_fragments / 2).sum() + 1e5
            if steps_left < 0:
                raise InputError(
                    f"too many candidates for the published method near m/z {parent_mz:.4f}; "
                    "name the elements, narrow the parent range, or use the method auto"
                )
            if not len(ions):
                continue
            shifts = -found.error_da * adduct.molecules * (settings.graph == "losses")
            vertices, edges, intensity, heaviest = graph_sizes(
                ions - fragments.carrier, shifts, fragments.masses, fragments.tolerances,
                query.intensity[fragments.peaks], alphabet.masses, alphabet.valences, fragments.min_rdbe,
                hydrogen_ladder(ions[:, 0].max() + 1, fragments.tolerances.max(initial=0)), out,
            ).T  # fmt: skip
            intensity = intensity + query.intensity[query.mz == parent_mz].sum()
            fragment_mz = np.append(query.mz[fragments.peaks], np.nan)[heaviest.astype(int)]
            constants = np.tile([index, parent_mz, n_fragments + 1], (len(ions), 1))
            loss = parent_mz * abs(adduct.charge) - fragment_mz
            columns = [constants, vertices, edges, intensity, loss, np.abs(found.error_da) / mass]
            blocks.append((found.counts, np.column_stack(columns)))
    if not blocks:
        raise nothing_fits(query)
    counts, values = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    adduct_index, parent, n_peaks, vertices, edges, intensity, loss, error = values.T
    if settings.method == "product":
        score = product_score(vertices, edges, n_peaks, settings.weight)
    else:
        score = edge_score(edges, n_peaks) if settings.method == "edges" else vertex_score(vertices, n_peaks)
    order = np.lexsort((error, -score.round(12)))
    explained_peaks = vertices - (query.precursor_mz is not None and query.parent_peak is None)
    return Ranking(
        alphabet, query.adducts, counts[order], adduct_index[order].astype(int), np.full(len(order), np.nan),
        score[order], parent[order], explained_peaks[order], intensity[order] / query.intensity.sum(),
        loss[order], np.full(len(order), query.sigma_ppm), np.full(len(order), settings.mass_bias_ppm or 0.0),
        np.full(len(order), np.nan),
    )  # fmt: skip


def annotate_published(
    query: PreparedSpectrum, settings: FormulaSettings, ion: np.ndarray, adduct: Adduct, parent_mz: float
) -> Matches:
    """The fragment ions of one parent's graph; `target` indexes the query's peaks."""
    alphabet = query.alphabet
    fragments = _fragments(query, settings, adduct, parent_mz)
    parent_error = parent_mz * abs(adduct.charge) + adduct.charge * ELECTRON_MASS - ion @ alphabet.masses
    shift = parent_error if settings.graph == "losses" else 0.0
    found = subformulas(
        fragments.masses - shift, fragments.tolerances, ion - fragments.carrier, alphabet, fragments.min_rdbe
    )
    return Matches(found.counts + fragments.carrier, fragments.peaks[found.target], found.error_da + shift)

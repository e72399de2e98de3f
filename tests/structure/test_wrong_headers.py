import numpy as np
import pytest

from mzsleuth import Formula, Spectrum
from mzsleuth.structure import StructureSettings, rank_structures

SULFAMETHOXAZOLE = "Cc1cc(NS(=O)(=O)c2ccc(N)cc2)no1"
CANDIDATES = [
    SULFAMETHOXAZOLE,
    "COc1ccc(cc1)S(=O)(=O)Nc1cc[nH]n1",
    "CS(=O)(=O)n1cnc(n1)-c1ccccc1OC",
    "CC(=O)c1ccc(NC(=O)C(F)(F)F)cc1",
    "Cc1cc(C)n(n1)-c1ccc(cc1)C(=O)NO",  # its sodium adduct lies within 0.04 of the positive precursor
    "NS(=O)(=O)c1ccc(NC(=O)NCC#N)cc1",
]
POSITIVE = {
    "C5H5+": 12, "C6H6N+": 55, "C4H7N2O+": 25, "C6H6NO+": 70, "C8H9N3+": 8, "C6H6NO2S+": 100,
    "C9H10N3+": 9, "C10H10N3O+": 10, "C10H12N3O3S+": 45,
}  # fmt: skip
NEGATIVE = {
    "O2S-": 20, "C6H6N-": 40, "C4H5N2O-": 8, "C6H6NO-": 10, "C6H6NO2S-": 100, "C10H10N3O-": 6,
    "C10H10N3O3S-": 50,
}  # fmt: skip


def spectrum(ions, ppm=0.0, precursor_da=0.0, **fields):
    mz = np.array([Formula.parse(ion).mz for ion in ions]) * (1 + 1e-6 * ppm)
    return Spectrum(mz, list(ions.values()), precursor_mz=mz[-1] + precursor_da, ms_level=2, **fields)


@pytest.mark.parametrize("formula", [None, "C10H11N3O3S"])
@pytest.mark.parametrize(
    ("faulty", "options", "adduct"),
    [
        (spectrum(POSITIVE, precursor_da=0.017, adduct="[M+H]+", polarity=1), (), "[M+H]+"),
        (spectrum(POSITIVE, ppm=16, adduct="[M+H]+", polarity=1), (), "[M+H]+"),
        (spectrum(POSITIVE, adduct="[M+Na]+", polarity=1), (), "[M+H]+"),
        (spectrum(POSITIVE, precursor_da=1.00335, adduct="[M+H]+", polarity=1), (), "[M+H]+"),
        (spectrum(NEGATIVE, charge=1, polarity=1), (), "[M-H]-"),
        (spectrum(NEGATIVE, charge=1, polarity=1), ("M-H",), "[M-H]-"),
    ],
    ids=["precursor", "bias", "adduct", "isotope line", "polarity", "polarity and option"],
)
def test_the_peaks_outweigh_a_wrong_header(faulty, options, adduct, formula):
    found = rank_structures(
        faulty.replace(formula=formula), CANDIDATES, settings=StructureSettings(adducts=options)
    )
    best = found.table.iloc[0]
    assert (best["smiles"], best["adduct"]) == (SULFAMETHOXAZOLE, adduct)
    assert best["explained_peaks"] >= 4
    assert found.overall_probability()[0] > 0.5


def test_ei_written_as_ms_ms_is_skipped_and_not_ranked():
    def as_mzmine(ions):
        mz = np.array([Formula.parse(ion).mz for ion in ions])
        height = np.array(list(ions.values()), float)
        lines = 0.011 * np.array([Formula.parse(ion)["C"] for ion in ions])
        peaks = np.append(mz, mz + 1.003355), np.append(height, height * lines)
        return Spectrum(*peaks, precursor_mz=mz[height.argmax()], ms_level=2, charge=1, polarity=1)

    benzoate = as_mzmine(
        {"C4H3+": 20, "C6H5+": 55, "C7H5O+": 100, "C7H6O2+": 30, "C8H8O2+": 35, "C9H10O2+": 25}
    )
    found = rank_structures([benzoate], ["CCOC(=O)c1ccccc1", "O=C=C1C=CC=C[CH]1", "O=C1C=CC=C2C=C12"])
    assert found.table.empty
    assert "EI" in found.skipped[0].reason

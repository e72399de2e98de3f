import pytest

from mzsleuth import Formula, Spectrum
from mzsleuth.io import write_msp


def homologue(kind, carbons):
    """A made-up member of one of three series, with a molecular ion and a regular retention index."""
    peaks, formula, offset = {
        "alkane": ({41: 250, 43: 500, 57: 999, 71: 750, 85: 500}, f"C{carbons}H{2 * carbons + 2}", 0),
        "ketone": ({41: 200, 43: 800, 58: 999, 59: 500, 71: 400}, f"C{carbons}H{2 * carbons}O", 200),
        "acid": (
            {41: 100, 73: 999, 75: 800, 117: 900, 129: 400},
            f"C{carbons + 3}H{2 * carbons + 8}O2Si",
            450,
        ),
    }[kind]
    peaks |= {round(Formula.parse(formula).mass): 80, 55: 100 + 3 * carbons}
    return Spectrum(
        list(peaks),
        list(peaks.values()),
        name=f"{kind} {carbons}",
        retention_index=100.0 * carbons + offset,
        formula=formula,
        metadata={"log_vp": f"{2 - 0.45 * carbons - offset / 130:.3f}"},
    )


@pytest.fixture(scope="session")
def make():
    return homologue


@pytest.fixture(scope="session")
def series():
    members = [homologue(kind, carbons) for kind in ("alkane", "ketone", "acid") for carbons in range(12, 22)]
    return [spectrum.replace(index=index) for index, spectrum in enumerate(members)]


@pytest.fixture
def series_file(series, tmp_path):
    write_msp(series, tmp_path / "series.msp")
    return tmp_path / "series.msp"

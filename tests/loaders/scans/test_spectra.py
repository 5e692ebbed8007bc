import gzip

import numpy as np
import pyopenms
import pytest

import ionrepo
from ionrepo.loaders.scans.files import read_one, read_scans
from ionrepo.loaders.sources.files import one_source
from support.shared import real
from support.spectra import write_mgf, write_mzml

PEAKS = [(200.5, 10), (100.25, 30)]


@pytest.mark.parametrize(
    "name", ["k13/K13_02ng_1min_frac1.mzML", "velos_hek293/20100609_Velos1_TaGe_SA_293_4_snip_11989-12231.mzML"]
)
def test_mzml_reads_as_in_openms(name):
    file = real(f"spectra/{name}")
    openms_spectra = pyopenms.MSExperiment()
    pyopenms.MzMLFile().load(str(file), openms_spectra)
    assert any(spectrum.getPrecursors() for spectrum in openms_spectra)
    for scan, expected in zip(read_scans(one_source(file), with_ms1=True), openms_spectra, strict=True):
        mz, intensity = expected.get_peaks()
        has_signal = intensity > 0
        np.testing.assert_allclose([scan.mz, scan.intensity], [mz[has_signal], intensity[has_signal]], rtol=1e-6)
        assert scan.level == expected.getMSLevel()
        assert scan.rt_min == pytest.approx(expected.getRT() / 60)
        for precursor in expected.getPrecursors():
            assert scan.precursor_mz == pytest.approx(precursor.getMZ())
            first_charge = scan.charges[0] if scan.charges else 0  # as OpenMS gives an unknown one
            assert first_charge == precursor.getCharge()


def test_gzipped_mzml_in_seconds(tmp_path):
    plain = write_mzml(tmp_path / "a.mzML", [(1, PEAKS), (1.5, PEAKS, 500, 2)])
    (tmp_path / "a.gz").write_bytes(gzip.compress(plain.read_bytes()))
    scan = read_one(one_source(tmp_path / "a.gz"), None)
    assert scan.number == 2
    assert scan.rt_min == 1.5
    assert scan.window == (498, 502)
    assert scan.charges == (2,)
    assert scan.mz.tolist() == [100.25, 200.5]


@pytest.mark.parametrize(
    "text",
    [
        "100.25 30\n200.5\t10\n",
        "\ufeffm/z,Intensity\r\n100.25,30\r\n200.5,10\r\n",
        "m/z;Intensität\n100,25;30\n200,5;10",
        '"100.25", "30"\n200.5, 10, y1\n',
        "CHARGE=2+\nBEGIN IONS\nTITLE=a=b\n100.25 30 1+\n200.5 10\nEND IONS\n",
    ],
)
def test_peak_lists_as_people_save_them(tmp_path, text):
    (tmp_path / "peaks").write_bytes(text.encode())
    scan = read_one(one_source(tmp_path / "peaks"), None)
    assert (scan.mz.tolist(), scan.intensity.tolist()) == ([100.25, 200.5], [30, 10])


def test_refusals(tmp_path):
    def cut(file):
        file.write_bytes(file.read_bytes()[: file.stat().st_size * 9 // 10])
        return file

    dense = [(500 + step / 1000, 5) for step in range(300)]
    for file, message in [
        (cut(write_mzml(tmp_path / "a.mzML", [(1, PEAKS, 500, 2)] * 9)), "cut short"),
        (cut(write_mgf(tmp_path / "a.mgf", [(500, 2, PEAKS)] * 2)), "cut short: the spectrum at row 8"),
        (write_mzml(tmp_path / "b.mzML", [(1, PEAKS, 500, 2)], profile=True), "scan 1 is in profile mode"),
        (write_mgf(tmp_path / "b.mgf", [(500, 2, dense)]), "looks like a profile spectrum"),
        (write_mgf(tmp_path / "c.mgf", [(500, 2, [(100, "high")])]), "row 1: .* must be numbers"),
    ]:
        with pytest.raises(ionrepo.InputError, match=message):
            list(read_scans(one_source(file)))

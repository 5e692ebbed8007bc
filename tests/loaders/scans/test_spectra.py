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
    file, theirs = real(f"spectra/{name}"), pyopenms.MSExperiment()
    pyopenms.MzMLFile().load(str(file), theirs)
    for own, other in zip(read_scans(one_source(file), with_ms1=True), theirs, strict=True):
        mz, intensity = other.get_peaks()
        np.testing.assert_allclose([own.mz, own.intensity], [mz[intensity > 0], intensity[intensity > 0]], rtol=1e-6)
        assert (own.level, own.rt_min) == (other.getMSLevel(), pytest.approx(other.getRT() / 60))
        for precursor in other.getPrecursors():
            assert own.precursor_mz == pytest.approx(precursor.getMZ())
            assert own.charges[:1] == (precursor.getCharge(),) * bool(precursor.getCharge())


def test_gzipped_mzml_in_seconds(tmp_path):
    plain = write_mzml(tmp_path / "a.mzML", [(1, PEAKS), (1.5, PEAKS, 500, 2)])
    (tmp_path / "a.gz").write_bytes(gzip.compress(plain.read_bytes()))
    scan = read_one(one_source(tmp_path / "a.gz"), None)
    assert (scan.number, scan.rt_min, scan.window, scan.charges, scan.mz.tolist()) == (
        2,
        1.5,
        (498, 502),
        (2,),
        [100.25, 200.5],
    )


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

"""Numpress mzML, and peak lists."""

import numpy as np
import pandas as pd
import pynumpress
import pyopenms
import pytest

from ionrepo import InputError
from ionrepo.loaders.scans import numpress
from ionrepo.loaders.scans.files import read_one, read_scans
from ionrepo.loaders.sources.files import one_source


def numpress_config(codec):
    config = pyopenms.NumpressConfig()
    config.setCompression(codec)
    config.estimate_fixed_point = True
    config.numpressErrorTolerance = -1.0  # never fall back on plain numbers
    return config


def write_with_openms(file, intensity_codec, *, has_zlib):
    """Write spectra of random peaks: one of each small size, where the codecs have special cases, and a larger one."""
    random = np.random.default_rng(0)
    run = pyopenms.MSExperiment()
    for n_peaks in [*range(12), 150]:
        spectrum = pyopenms.MSSpectrum()
        spectrum.setMSLevel(2)
        spectrum.set_peaks((np.sort(random.uniform(100, 1500, n_peaks)), random.uniform(10, 1e6, n_peaks)))
        run.addSpectrum(spectrum)
    writer = pyopenms.MzMLFile()
    options = writer.getOptions()
    options.setNumpressConfigurationMassTime(numpress_config("linear"))
    options.setNumpressConfigurationIntensity(numpress_config(intensity_codec))
    options.setCompression(has_zlib)
    writer.setOptions(options)
    writer.store(str(file), run)


@pytest.mark.parametrize("has_zlib", [False, True])
@pytest.mark.parametrize("codec", ["linear", "pic", "slof"])
def test_numpress_reads_as_in_openms(tmp_path, codec, has_zlib):
    file = tmp_path / "a.mzML"
    write_with_openms(file, codec, has_zlib=has_zlib)
    accession = next(key for key, value in numpress.CODECS.items() if value == (codec, has_zlib))
    assert accession in file.read_text()
    openms_spectra = pyopenms.MSExperiment()
    pyopenms.MzMLFile().load(str(file), openms_spectra)
    assert openms_spectra.size() == 13
    for scan, expected in zip(read_scans(one_source(file)), openms_spectra, strict=True):
        np.testing.assert_allclose([scan.mz, scan.intensity], expected.get_peaks(), rtol=1e-6)


@pytest.mark.parametrize("codec", ["linear", "pic", "slof"])
def test_damaged_numpress_does_not_end_the_process(codec):
    random = np.random.default_rng(0)
    values = np.sort(random.uniform(100, 1500, 20))
    encode = getattr(pynumpress, f"encode_{codec}")
    data = bytes(encode(values) if codec == "pic" else encode(values, 1000.0))  # pic has no scaling factor
    assert numpress.decode(codec, data, count=20) == pytest.approx(values, rel=0.01)
    for end in range(len(data)):
        with pytest.raises(ValueError, match="damaged"):
            numpress.decode(codec, data[:end], count=20)
    for size in range(100, 400):
        with pytest.raises(ValueError, match="damaged"):
            numpress.decode(codec, random.bytes(size), count=1)


@pytest.mark.parametrize(
    "text",
    [
        "intensity\tmz\n30\t147.113\n1200\t1102.85\n",
        "# intensity mz\n30  147.113\n1200 1102.85\n# the end\n",
        "ion,Intensity (counts),m/z\ny1,30,147.113\n,1200,1102.85\n",
        "Intensität;x\n30;147,113\n1.200;1.102,85\n",
        "147,113\t30\n1 102,85\t1 200\n",
        "147,113;30\n1\u00a0102,85;1\u00a0200\n",
        "147,113 30\n1102,85 1200\n",
        '"147,113","30"\n"1102,85","1200"\n',
        'My spectrum\nCharge: 2\n\n147.113,30\n"1,102.85","1,200"\n',
        '"mz" "intensity"\n"1" 147.113 30\n"2" 1102.85 1200\n',
        ",mz,intensity\n0,147.113,30\n1,1102.85,1200\n",
        "0 147.113 30 y1\n1 1102.85 1200 ?\n",
    ],
)
def test_peak_lists(tmp_path, text):
    file = tmp_path / "peaks.xlsx"  # the content counts, and not the name
    file.write_bytes(text.encode())
    assert_has_the_two_peaks(file)


def test_a_peak_list_in_a_workbook(tmp_path):
    pd.DataFrame({"intensity": [30, 1200], "m/z": [147.113, 1102.85]}).to_excel(tmp_path / "peaks.xlsx", index=False)
    assert_has_the_two_peaks(tmp_path / "peaks.xlsx")


def assert_has_the_two_peaks(file):
    scan = read_one(one_source(file), number=None)
    assert scan.mz.tolist() == [147.113, 1102.85]
    assert scan.intensity.tolist() == [30, 1200]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("l47.1 30\n200.5 10\n", "row 1, column 'm/z'.*not a number"),
        ("mz,intensity\n-147.1,30\n200.5,10\n", "row 2, column 'm/z'.*below"),
        ("NaN\t30\n200.5\t10\n", "row 1, column 'm/z'"),
        ("147.1\n200.5 10\n", "row 1, column 'intensity'"),
        ("200,5 10\n1 102,85 300\n", "row 2, column 'm/z'.*below"),
        ("200,5 1 300\n", "row 1.*columns or thousands"),
        ("mz,intensity\n", "holds no peaks"),
    ],
)
def test_faulty_peak_lists(tmp_path, text, message):
    (tmp_path / "peaks").write_text(text)
    with pytest.raises(InputError, match=message):
        read_one(one_source(tmp_path / "peaks"), None)

from pathlib import Path

import pytest

from otfs_model.files.samples.names import rate_in_name, type_in_name


@pytest.mark.parametrize(
    ("name", "kind", "rate_hz"),
    [
        ("gqrx_20261224_120000_2400000000_20000000_fc.raw", "float32", 20e6),
        ("Copy of GQRX_20261224_120000_433920000_1800000_FC (1).RAW", "float32", 1.8e6),
        ("RTL-SDR-20250510_080358-433_92MHz-1MSps-1MHz.complex16s", "int8", 1e6),
        ("HackRF-20250411_183354-2_4GHz-15_36MSps-20MHz.complex", "float32", 15.36e6),
        ("BladeRF-20250411_183354-868,3MHz-2,5MSps-2MHz.complex32s", "int16", 2.5e6),
        ("g001_433.92M_250k.cu8", "uint8", 250e3),
        ("2026-12-24_12-00-00_6000000SPS_1700000000Hz.s16", "int16", 6e6),
        ("take_2_3.84Msps.cs8", "int8", 3.84e6),
        ("take_2_4Msps.cs8", "int8", 4e6),
        ("name-f2.400000e+09-s2.000000e+07-t20261224120000.cfile", "float32", 20e6),
        ("baseband_100000000Hz_12-00-00_24-12-2026.raw", None, None),
        ("photo_4k.cf32", "float32", None),
        ("5spsk.cf32", "float32", None),
        ("0sps.cf32", "float32", None),
        ("20Msps/a.cf32", "float32", None),
    ],
)
def test_what_a_name_tells(name, kind, rate_hz):
    assert (type_in_name(Path(name)), rate_in_name(Path(name))) == (kind, rate_hz)

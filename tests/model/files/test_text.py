"""CSV and TOML files, as editors and spreadsheets save them."""

import pytest

from otfs_model import Design, InputError, load_design, read_paths, save_design
from otfs_model.design.presets import PRESETS

HEADER = "gain_re,gain_im,delay,doppler\n"
CSV = HEADER + "0.8,-0.125,0,1.25\n-0.3,0.4,3,-2\n"
TOML = '# Réglage\npreset = "paper"\ndamping = 0.5\n\n[widths]\nmean = 12\n'
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.fixture
def saved(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "file").write_bytes(text.encode(encoding))
        return tmp_path / "file"

    return write


def assert_the_paths(paths):
    assert paths.gains.tolist() == [0.8 - 0.125j, -0.3 + 0.4j]
    assert paths.delays.tolist() == [0, 3]
    assert paths.dopplers.tolist() == [1.25, -2]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(saved, encoding, newline):
    assert_the_paths(read_paths(saved(f"Mesuré\n{CSV}".replace("\n", newline), encoding)))
    design = load_design(saved(TOML.replace("\n", newline), encoding))
    assert design == Design("paper", damping=0.5, widths={"mean": 12})


@pytest.mark.parametrize(
    "text",
    [
        CSV.replace(",", ";"),
        "sep=;\n" + CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", "\t").replace(".", ","),
        CSV.replace(",", "   "),
        CSV.replace(",", " , ").replace("-", "\u2212"),
        CSV.replace("\n", ",,\n,,,\n\n"),
        "Gain, delay and Doppler of run 7,,,\n\n" + CSV + "#0.1,0,7,0\n#END",
        "# " + CSV,
        HEADER + '"0,8","-0,125",0,"1,25"\n"-0,3","0,4",3,-2',
        "Doppler (bins),Note,Delay [samples],Imag,Real\n1.25,a,0,-0.125,8e-1\n-2,,3.0,.4,-.3",
        "chan_coef,delay_taps,Doppler_taps\n0.8+-0.125i,0,1.25\n-0.3 + 0.4i,3,-2",
        ",gain,delay,doppler\n0,(0.8-0.125j),0,1.25\n1,(-0.3+0.4j),3,-2",
    ],
)
def test_csv_dialects(saved, text):
    assert_the_paths(read_paths(saved(text)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.8,0,0,1\n", "no header"),
        (
            "gain,delay (ns),doppler\n1,30,0",
            r"no column delay, and 'delay \(ns\)' is not read.*sam",
        ),
        ("gain,delay,doppler_hz\n1,0,50", "no column doppler, .*in bins"),
        ("gain_db,delay,doppler\n-3,0,0", "no column gain_re or gain_im, and 'gain_db'"),
        ("gain_re,gain_im,delay\n1,0,0", "line 1 has no column doppler;"),
        ("Delay,Doppler\ngain_re;gain_im;doppler\n1;0;0", "line 2 has no column delay;"),
        ("gain,phase,delay,doppler\n1,90,0,0", "'phase' is not read"),
        ("gain_re,delay,doppler\n1,0,0", "line 1 has no column gain_im;"),
        ("gain,delay,delay,doppler\n1,0,0,0", "once each"),
        (HEADER, "0 paths"),
        (HEADER + "0,8,0,0,1", "line 2 has more cells"),
        (HEADER.replace("\n", ",\n") + "0,8,0,0,1,", "line 2 has more cells"),
        (HEADER + "1,0,0", "line 2: doppler is ''"),
        (HEADER + "1,0,0,nan", "line 2: doppler is 'nan'"),
        (HEADER + "1,(0.5),0,0", "without brackets"),
        (CSV + "#DIV/0!,0,0,0", "line 4: gain_re is '#DIV/0!'"),
        (CSV + "#N/A,0,0,0", "line 4: gain_re is '#N/A'"),
        (HEADER + "1,2j,0,0", "gain_im is '2j'"),
        (HEADER + "1,0,1 0,0", "delay is '1 0'"),
        (HEADER + '"1,500",0,0,0', "decimals or thousands"),
        ("gain;delay;doppler\n0,5;1.000;0", "one decimal mark"),
        (HEADER + "1,0,-0.5,0", "a delay is in samples"),
        pytest.param(HEADER + "1,0,0,0\n" * 4097, "more than 4096 paths", id="rows"),
        pytest.param(HEADER + "1" * 200_000, "too long", id="line"),
        pytest.param(HEADER + "\n" * (1 << 21), "limit", id="size"),
        ("PK\3\4\0\0\1\2\3\4\5\6", "not a text file"),
    ],
)
def test_csv_refusals(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_paths(saved(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("qam = 4\ndamping = 0,5", "'damping = 0,5'; write decimals with a point"),
        ("My design\nqam = 4\n", "line 1.*'My design'.*# before a title"),
        ("pulse = rect\n", "quotes"),
        ('qam = "16"', "qam is '16'.*without quotes"),
        ('absorb_idi = "true"', "without quotes"),
        ("[widths]\nmean = '12'", "widths.mean is '12'.*without quotes"),
        ('qam = "many"', "one of 4, 16, 64$"),
        ("lane = 2", "unknown design key 'lane'; did you mean lanes"),
        ("preset = [1]", "unknown preset"),
        ("lanes = 32", "32 lanes are more than"),
        pytest.param("a = " + "[" * 5000, "brackets", id="nesting"),
        pytest.param("a." * 20_000 + "b = 1", "dots", id="dots"),
        pytest.param("taps = " + "9" * 5000, "9999", id="digits"),
        pytest.param("taps = 0x" + "f" * 5000, "digits", id="hex"),
    ],
)
def test_toml_refusals(saved, text, message):
    with pytest.raises(InputError, match=f"file: .*{message}"):
        load_design(saved(text))


@pytest.mark.parametrize("preset", PRESETS)
def test_a_saved_design_loads_as_itself(tmp_path, preset):
    design = Design(preset, qam=4 if Design(preset).derive_spread else 16, widths={"llr": 10})
    save_design(design, tmp_path / "design.toml")
    assert load_design(tmp_path / "design.toml") == design

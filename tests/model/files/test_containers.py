"""The .mat, .npy and .npz readers: against MATLAB's own files, and against hostile headers."""

import io
import struct
import tracemalloc
import zipfile
import zlib
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from otfs_model import InputError, load_frame
from otfs_model.files.mat5 import mat5_variables
from otfs_model.files.mat73 import mat73_variables
from otfs_model.files.npy import read_array, write_array

FROM_MATLAB = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"
needs_matlab_files = pytest.mark.skipif(
    not FROM_MATLAB.is_dir(), reason="this SciPy came without its files from MATLAB"
)
HUGE = (30_000, 30_000)


@contextmanager
def refused_cheaply(message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            yield
        assert tracemalloc.get_traced_memory()[1] < 8 << 20
    finally:
        tracemalloc.stop()


@needs_matlab_files
@pytest.mark.parametrize("version", ["6.1_SOL2", "6.5.1_GLNX86", "7.1_GLNX86", "7.4_GLNX86"])
@pytest.mark.parametrize("name", ["double", "complex", "matrix", "minus", "3dmatrix", "struct"])
def test_files_from_matlab_read_as_in_scipy(name, version):
    path = FROM_MATLAB / f"test{name}_{version}.mat"
    expected = scipy.io.loadmat(path)[f"test{name}"]
    with path.open("rb") as stream:
        (variable,) = mat5_variables(stream, big_endian="SOL2" in version)
        assert variable.name == f"test{name}"
        if name == "struct":
            variable = variable.fields()[2]
            expected = expected["complexfield"][0, 0]
        np.testing.assert_array_equal(variable.read(), expected.astype(complex), strict=True)


@needs_matlab_files
def test_an_hdf5_file_from_matlab():
    path = FROM_MATLAB / "testhdf5_7.4_GLNX86.mat"
    with path.open("rb") as stream, mat73_variables(stream) as (variable,):
        np.testing.assert_allclose(variable.read(), [np.arange(9) * np.pi / 4])


@pytest.mark.parametrize("name", ["workspace-v6", "workspace-v7", "struct-v7", "struct-hdf5"])
def test_files_from_octave(name):
    loaded = load_frame(Path(__file__).parent / "from_octave" / f"{name}.mat")
    frame = loaded.frame
    grid = np.arange(1, 33).reshape(8, 4).T
    np.testing.assert_array_equal(frame.y, grid - 0.5j * grid)
    assert frame.paths.gains.tolist() == [1, 0.5j, -0.25]
    assert frame.paths.delays.tolist() == [0, 1, 2]
    assert frame.paths.dopplers.tolist() == [2, 0.5, -1]
    assert (frame.sigma_2, loaded.design.qam) == (0.125, 16)


@pytest.mark.parametrize(
    ("ends", "expected"),
    [
        ((0, 0.3, 0.1), [0, 0.1, 0.2, 0.3]),
        ((0, 1e12, 1), "the limit is"),
        ((3, 0, 1), "is empty"),
        ((0, 3, 0), "damaged"),
        ((0, np.inf, 1), "damaged"),
    ],
)
def test_an_octave_range_with_no_count(tmp_path, ends, expected):
    with h5py.File(tmp_path / "range.mat", "w") as file:
        file["taps"] = np.array(ends, [(part, "f8") for part in ("base", "limit", "increment")])
    with (tmp_path / "range.mat").open("rb") as stream, mat73_variables(stream) as (variable,):
        if isinstance(expected, str):
            with pytest.raises(InputError, match=expected):
                variable.read()
        else:
            np.testing.assert_allclose(variable.read(), [expected])


@needs_matlab_files
@pytest.mark.parametrize(
    "name", ["some_functions", "parabola", "testobject_7.4_GLNX86", "teststructarr_7.4_GLNX86"]
)
def test_the_other_things_in_a_workspace_are_passed_over(save, variables, name):
    path = save("v7", variables)
    path.write_bytes((FROM_MATLAB / f"{name}.mat").read_bytes() + path.read_bytes()[128:])
    np.testing.assert_array_equal(load_frame(path).frame.y, variables["y"])


def element(kind, data, size=None):
    return struct.pack("<II", kind, size or len(data)) + data + bytes(-len(data) % 8)


def claim(name, kind, shape, size):
    """A compressed variable whose header promises `size` bytes, and which holds 16 MiB."""
    header = element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack("<2i", *shape))
    contents = header + element(1, name) + element(9, bytes(16 << 20), size)
    packed = zlib.compress(element(14, contents, size + 64), 1)
    return struct.pack("<II", 15, len(packed)) + packed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((b"y", 6, HUGE, 4_000_000_000), "y is 30000 x 30000, and the limit"),
        ((b"y", 6, (4, 8), 4_000_000_000), "4000000000 bytes stand where"),
        ((b"rx", 2, (1, 1), 4_000_000_000), "struct rx is past the limit"),
    ],
)
def test_a_small_mat_file_that_claims_a_huge_array(save, variables, arguments, message):
    del variables["y"]
    path = save("v7", variables)
    path.write_bytes(path.read_bytes() + claim(*arguments))
    with refused_cheaply(message):
        load_frame(path)


def test_a_huge_array_that_is_not_needed_does_no_harm(save, variables):
    path = save("v7", variables)
    path.write_bytes(path.read_bytes() + claim(b"H", 6, HUGE, 4_000_000_000))
    assert load_frame(path).frame.shape == (4, 8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": HUGE}, "y is 30000 x 30000"),
        ({"shape": (8, 4), "maxshape": (None, None), "chunks": (20_000, 20_000)}, "chunk of y"),
        ({"shape": (8, 4), "external": [("other.bin", 0, 256)]}, "another file"),
    ],
)
def test_hdf5_datasets_that_are_more_than_they_seem(save, variables, options, message):
    del variables["y"]
    path = save("v7.3", variables)
    with h5py.File(path, "r+") as file:
        file.create_dataset("y", dtype="f8", **options)
    with refused_cheaply(message):
        load_frame(path)


def npy_header(shape):
    stream = io.BytesIO()
    header = {"descr": "<c16", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("head", "message"),
    [
        (npy_header(HUGE), "30000 x 30000, and the limit"),
        (npy_header((4, 8)), "does not have the 512 bytes"),
        (b"\x93NUMPY\2\0\xff\xff\xff\x7f", "damaged"),
    ],
    ids=["shape", "data", "header"],
)
def test_a_small_numpy_file_that_claims_or_holds_too_much(save, variables, head, message):
    del variables["y"]
    path = save("npz", variables)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("y.npy", head + bytes(16 << 20))
    with refused_cheaply(message):
        load_frame(path)
    path.write_bytes(head + bytes(1024))
    with refused_cheaply(message):
        read_array(path)


@pytest.mark.parametrize("form", ["v7", "npz", "npz-compressed"])
def test_checksums_keep_a_flipped_bit_from_changing_the_grid(save, variables, form):
    path = save(form, variables)
    clean = path.read_bytes()
    refusals = 0
    for index in range(200, 700, 7):
        path.write_bytes(clean[:index] + bytes([clean[index] ^ 4]) + clean[index + 1 :])
        try:
            np.testing.assert_array_equal(load_frame(path).frame.y, variables["y"])
        except InputError:
            refusals += 1
    assert refusals > 60


class Trap:
    """Leaves a file behind if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path, save, variables):
    trap = np.array([[Trap(tmp_path / "sprung")]])
    np.save(tmp_path / "trap.npy", trap)
    with pytest.raises(InputError, match="pickle"):
        read_array(tmp_path / "trap.npy")
    with pytest.raises(InputError, match="pickle"):
        load_frame(save("npz", variables | {"y": trap}))
    assert load_frame(save("npz", variables | {"other": trap})).frame.shape == (4, 8)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("dtype", ["c16", ">c8", "f4", ">i2", "u1"])
@pytest.mark.parametrize("order", "CF")
def test_an_array_survives_the_round_trip(tmp_path, dtype, order):
    array = np.arange(6).reshape(2, 3).astype(dtype, order=order)
    write_array(tmp_path / "grid", array)
    np.testing.assert_array_equal(read_array(tmp_path / "grid"), array.astype(complex), strict=True)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones(8), "shape 8; it must be N x M"),
        (np.ones((2, 2, 2)), "2 x 2 x 2"),
        (np.ones((1, 5000)), "at most 4096"),
        (np.ones((0, 4)), "empty"),
        (np.full((2, 2), np.inf), "NaN or infinity"),
        (np.array([["a"]]), "text"),
    ],
)
def test_arrays_that_are_no_grid(tmp_path, array, message):
    np.save(tmp_path / "grid.npy", array)
    with pytest.raises(InputError, match=message):
        read_array(tmp_path / "grid.npy")

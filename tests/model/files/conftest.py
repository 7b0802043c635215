import h5py
import numpy as np
import pytest
from scipy.io import savemat

from otfs_model import Design, Paths, Static, simulate


@pytest.fixture
def variables():
    """A 4 x 8 frame of 16-QAM, as the variables of a frame file."""
    paths = Paths([0.9 + 0.1j, -0.2 + 0.3j, 0.1j], [0, 1, 3], [0.25, -1.0, 1.5])
    x, frame = simulate(Design(doppler_bins=4, delay_bins=8, qam=16), Static(paths), 25, seed=1)
    return {
        "y": frame.grid,
        "chan_coef": paths.gains,
        "delay_taps": paths.delays * 1.0,
        "Doppler_taps": paths.dopplers,
        "sigma_2": frame.sigma_2,
        "N": 4.0,
        "M": 8.0,
        "M_mod": 16.0,
        "x": x,
    }


def _hdf5_array(value):
    array = np.atleast_2d(value).T
    if array.dtype.kind != "c":
        return array
    return np.rec.fromarrays([array.real, array.imag], names="real,imag")


def _fill_matlab(group, variables):
    for name, value in variables.items():
        if isinstance(value, dict):
            node = group.create_group(name)
            kind = "struct"
            _fill_matlab(node, value)
        elif isinstance(value, str):
            node = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2"))
            kind = "char"
        else:
            node = group.create_dataset(name, data=_hdf5_array(value), compression="gzip")
            kind = np.real(np.asarray(value)).dtype.name
            kind = {"float64": "double", "float32": "single"}.get(kind, kind)
        node.attrs["MATLAB_class"] = np.bytes_(kind)


def _fill_octave(group, variables):
    for name, value in variables.items():
        node = group.create_group(name)
        node.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        if isinstance(value, dict):
            _fill_octave(node.create_group("value"), value)
        else:
            node["value"] = value if np.isscalar(value) else _hdf5_array(value)


@pytest.fixture
def save(tmp_path):
    """Write variables as `v6`, `v7`, `v7.3`, `octave-hdf5`, `npz` or `npz-compressed`."""

    def write(form, variables, name="frame"):
        path = tmp_path / f"{name}.{'npz' if form.startswith('npz') else 'mat'}"
        if form in ("v6", "v7"):
            savemat(path, variables, do_compression=form == "v7")
        elif form == "v7.3":
            with h5py.File(path, "w", userblock_size=512) as file:
                _fill_matlab(file, variables)
            with path.open("r+b") as stream:
                stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
        elif form == "octave-hdf5":
            with h5py.File(path, "w") as file:
                _fill_octave(file, variables)
        else:
            (np.savez if form == "npz" else np.savez_compressed)(path, **variables)
        return path

    return write


@pytest.fixture
def record(tmp_path):
    """Write interleaved I and Q as a SigMF recording, and give its metadata's path."""
    sigmf = pytest.importorskip("sigmf")

    def write(parts, datatype, **fields):
        parts.tofile(tmp_path / "air.sigmf-data")
        info = {"core:datatype": datatype} | {f"core:{key}": fields[key] for key in fields}
        recording = sigmf.SigMFFile(data_file=tmp_path / "air.sigmf-data", global_info=info)
        recording.add_capture(0)
        recording.tofile(tmp_path / "air.sigmf-meta", overwrite=True)
        recording.tofile(tmp_path / "packed.sigmf", overwrite=True)
        return tmp_path / "air.sigmf-meta"

    return write

"""The Python driver, on the simulated RTL of the board's receiver."""

import numpy as np
import pytest

from otfs_model import CheckError, Design, Driver, InputError, Paths, Static, simulate
from otfs_model.blocks.dt import host as dt_host
from otfs_model.blocks.dt import ports as dt_buses
from otfs_model.blocks.dt.host import scale_frame
from otfs_model.blocks.modem import ports as buses
from otfs_model.blocks.modem.golden import with_prefix
from otfs_model.blocks.modem.plans import waveform_format
from otfs_model.bus.interface import Request
from otfs_model.cores.catalogue import core_interface
from otfs_model.numeric.arrays import split
from otfs_tb import compile_core

DESIGN = Design()
PATHS = Paths([3e-4, 2e-4j], [0, 5], [0.5, -2])


@pytest.fixture
def core():
    return compile_core(DESIGN, "receiver")


@pytest.fixture
def driver(core):
    return Driver(core, DESIGN, "receiver")


def test_a_channel_is_set_and_its_frame_is_right(core, driver):
    x, frame = simulate(DESIGN, Static(PATHS), 90, seed=0)
    gain = driver.set_channel(frame.paths, frame.sigma_2)
    samples = with_prefix(DESIGN, waveform_format(DESIGN).quantise(split(frame.samples * gain)))
    reply = core.exchange(Request({}, buses.pack(driver.interface.input, samples)), 200_000)
    labels = driver.interface.output.unpack(reply.data)["label"]
    assert np.array_equal(DESIGN.constellation.points[labels], x.ravel())
    status = {name: int(v[0]) for name, v in driver.interface.status.unpack(reply.status).items()}
    assert driver.status() == {"frames": 1, **status}
    assert driver.take_errors() == []


def test_errors_are_named_and_cleared(core, driver):
    core.write(driver.interface.registers["tap_count"].offset, bytes(4))
    core.stream([bytes(8)], 1, 50)
    assert driver.take_errors() == ["early_tlast", "bad_value"]
    assert driver.take_errors() == []


def test_a_commit_that_no_frame_takes_times_out(driver):
    driver.configure({"damping": 32})
    with pytest.raises(CheckError, match="still waiting"):
        driver.configure({"damping": 16}, timeout=0.01)
    assert driver.read("damping") == 32
    assert driver.take_errors() == []


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"dampng": 3}, "no setting"),
        ({"id": 3}, "no setting"),
        ({"sigma_2": 5, "damping": 0}, "takes 1 to 64"),
        ({"sigma_2": 5, "taps": {"delay": [0], "shift": [0]}}, "change together"),
    ],
)
def test_bad_settings_are_refused_before_any_write(driver, values, cause):
    with pytest.raises(InputError, match=cause):
        driver.configure(values)
    assert driver.read("commit") == driver.read("sigma_2") == 0


def test_a_table_cannot_be_read(driver):
    with pytest.raises(InputError, match="cannot read"):
        driver.read("taps")


def test_another_core_is_refused(core):
    with pytest.raises(InputError, match="has the id"):
        Driver(core, Design(qam=16), "receiver")


def test_the_delay_time_core_gets_its_paths():
    design = Design(detector="dt")
    interface = core_interface(design, "receiver")
    writes = []

    class Recorder:
        def read(self, address):
            return 0 if address else interface.identity

        def write(self, address, data):
            writes.append((address, data))

    frame = simulate(design, Static(PATHS), 90, seed=0).frame
    gain = Driver(Recorder(), design, "receiver").set_channel(frame.paths, frame.sigma_2)
    settings = dt_host.quantise_settings(design, scaled := scale_frame(design, frame))
    assert writes == interface.registers.writes(dt_buses.setting_values(settings))
    assert gain == scaled.gain

"""The crossings between two unrelated clocks, in Amaranth's simulator."""

import pytest
from amaranth import ClockDomain, Module
from amaranth.sim import Simulator

from otfs_hdl.radio.crossing import FromConverter, ToConverter

SAMPLES = list(range(1, 80))
# The converter's clock period, in periods of aclk, and its cycles per sample.
clocks = pytest.mark.parametrize(("period", "pace"), [(6.01, 1), (1.503, 4), (0.376, 16)])


def run(crossing, clock, period, core, converter):
    m = Module()
    m.domains.sync, m.domains.pins = sync, pins = ClockDomain("sync"), ClockDomain("pins")
    m.submodules.crossing = crossing
    m.d.comb += clock.eq(pins.clk)
    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_clock(period * 1e-8, domain="pins")

    async def after_a_short_reset(context):
        context.set(sync.rst, 1)
        await context.tick()
        context.set(sync.rst, 0)
        await core(context)

    simulator.add_testbench(after_a_short_reset, background=True)
    simulator.add_testbench(converter)
    simulator.run()


@clocks
def test_every_sample_reaches_the_core_once(period, pace):
    crossing = FromConverter()
    got = []

    async def core(context):
        async for _, _, valid, word in context.tick().sample(
            crossing.m_axis.tvalid, crossing.m_axis.tdata
        ):
            got.extend([word] * valid)

    async def converter(context):
        await context.tick("pins").repeat(6 * pace)
        for word in [*SAMPLES, 0, 0]:
            context.set(crossing.adc_data, word)
            for clock in range(pace):
                context.set(crossing.adc_valid, clock == 0 and word > 0)
                await context.tick("pins")

    run(crossing, crossing.adc_clk, period, core, converter)
    assert got == SAMPLES


@clocks
def test_the_converter_gets_a_burst_without_a_gap_between_zeros(period, pace):
    crossing = ToConverter()
    got = []
    asked = []

    async def core(context):
        await context.tick().repeat(100)
        for word in SAMPLES:
            context.set(crossing.s_axis.tvalid, 1)
            context.set(crossing.s_axis.tdata, word)
            asked.append(1)
            while not (await context.tick().sample(crossing.s_axis.tready))[-1]:
                asked[-1] += 1
        context.set(crossing.s_axis.tvalid, 0)

    async def converter(context):
        for clock in range(120 * pace):
            context.set(crossing.dac_valid, clock % pace == 0)
            await context.tick("pins")
            got.extend([context.get(crossing.dac_data)] * (clock % pace == 0))

    run(crossing, crossing.dac_clk, period, core, converter)
    first = got.index(1)
    assert got == [0] * first + SAMPLES + [0] * (len(got) - first - len(SAMPLES))
    assert min(asked[1:]) >= 6

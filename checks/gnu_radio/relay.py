"""Relay samples unchanged through one pair of GNU Radio's ZeroMQ blocks, and add tags to them.

`checks.live_radios` runs this with a Python that has GNU Radio. The arguments are push, pub or rep;
1 to pass tags or 0 not to; and the addresses to take samples from and to give them on.
"""

import sys

import pmt
from gnuradio import blocks, gr, zeromq

ITEM = gr.sizeof_gr_complex
TIMEOUT_MS = 100
TAG_EVERY = 1000
BLOCKS = {
    "push": (zeromq.pull_source, zeromq.push_sink),
    "pub": (zeromq.sub_source, zeromq.pub_sink),
    "rep": (zeromq.req_source, zeromq.rep_sink),
}


def relay(pattern: str, tags: str, taken: str, given: str) -> None:
    make_source, make_sink = BLOCKS[pattern]
    source = make_source(ITEM, 1, taken, TIMEOUT_MS, tags == "1")
    sink = make_sink(ITEM, 1, given, TIMEOUT_MS, tags == "1")
    # A radio's source tags its samples with a time such as this. The strobe's samples are zeros.
    time = pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0.5))
    strobe = blocks.tags_strobe(ITEM, time, TAG_EVERY, pmt.intern("rx_time"))
    tagged = blocks.add_cc()
    graph = gr.top_block()
    graph.connect(source, tagged, sink)
    graph.connect(strobe, (tagged, 1))
    graph.run()


if __name__ == "__main__":
    relay(*sys.argv[1:])

import io

from hypothesis import given
from hypothesis import strategies as st

from otfs_model.apps.transfer.assembly import Assembly
from otfs_model.blocks.packet.packet import Header, Packet

FILE = bytes(range(1, 41))


def packet(start, stop, size=40, file=1, **more):
    return Packet(Header(0, stop - start, file, start, size, **more), FILE[start:stop])


def assembled(*packets, file=None, max_bytes=100):
    stream = io.BytesIO()
    assembly = Assembly(stream, file, max_bytes)
    for each in packets:
        assembly.add(each)
    return assembly, stream.getvalue()


@given(st.lists(st.lists(st.integers(0, 40), min_size=2, max_size=2).map(sorted), min_size=1))
def test_the_missing_bytes_are_just_those_that_did_not_come(spans):
    assembly, data = assembled(*(packet(*span) for span in spans))
    came = {at for span in spans for at in range(*span)}
    assert [at for gap in assembly.missing for at in range(*gap)] == sorted({*range(40)} - came)
    assert data.ljust(40, b"\0") == bytes(FILE[at] * (at in came) for at in range(40))
    assert assembly.complete == (len(came) == 40)


def test_a_file_whose_size_is_unknown_is_not_complete():
    assembly, _ = assembled(packet(0, 10, None), packet(20, 30, None))
    assert (assembly.missing, assembly.complete) == ([(10, 20), (30, None)], False)


def test_an_empty_file_needs_its_payloads_check_too():
    assert assembled(packet(0, 0, 0))[0].complete
    assert not assembled(packet(0, 0, 0)._replace(payload=None))[0].complete


def test_another_file_size_or_version_is_left_out_with_a_note():
    others = packet(10, 20, file=2), packet(10, 20, size=30), packet(10, 20, version=2)
    assembly, data = assembled(packet(0, 10), *others)
    assert (data, assembly.missing, len(assembly.notes)) == (FILE[:10], [(10, 40)], 3)


def test_no_header_writes_beyond_the_limit():
    far = Packet(Header(0, 1, 1, 2**60, None), b"x")
    assembly, data = assembled(far, packet(0, 10, size=2**60))
    assert (data, assembly.is_started) == (b"", False)
    assert "--max-bytes" in next(iter(assembly.notes))

import select
import socket
import struct
import threading
from contextlib import closing, contextmanager, suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyvisa.util import to_ieee_block

from fishlidar import InstrumentError, Settings, SettingsError
from fishlidar.acquisition import acquire
from fishlidar.acquisition._link import open_link, parse_number
from fishlidar.acquisition._transport import LinkError, VicpTransport
from fishlidar.acquisition.drivers._tektronix import parse_time_stamps
from fishlidar.core.acquisition_settings import AcquisitionSettings
from fishlidar.hil_sim import InstrumentServer
from fishlidar.hil_sim.instruments._faults import EVENTS
from tests.acquisition.rig import noise, pulse_numbers, read_all, scripted, settings

PAYLOADS = st.lists(st.sampled_from(b"\n\r;#019 A\x00\xff"), min_size=1, max_size=40).map(bytes)


@given(
    st.lists(PAYLOADS, min_size=1, max_size=4), st.sampled_from([b"", b"ALL,"]), st.integers(1, 99)
)
def test_blocks_that_pyvisa_wrote_are_read_by_count(payloads, prefix, piece):
    blocks = b";".join(to_ieee_block(payload, "B") for payload in payloads)
    whole = b"".join(payloads)
    link = scripted(b"1.5;" + prefix + blocks + b";+7\n" + b"#0" + whole, piece)
    assert (link.number(), link.blocks(len(whole)), link.number()) == (1.5, whole, 7)
    assert link.blocks(len(whole)) == whole


@pytest.mark.parametrize(
    ("reply", "count", "complaint"),
    [
        (b"#9999999999", 4, "no number up to"),
        (b"#14abcd", 2**40, "beyond the limit"),
        (b"#15abcde", 4, "1 bytes more"),
        (b"#14ab", 4, "no reply in time"),
        (b"#2x4abcd", 4, "no number"),
        (b"1.0\n#14abcd", 4, "a block was expected"),
    ],
)
def test_a_block_that_is_not_as_expected_is_refused(reply, count, complaint):
    with pytest.raises(LinkError, match=complaint):
        scripted(reply).blocks(count)


def test_numbers_may_have_a_header_and_a_unit():
    replies = ["+1.5E-3", "C1:VDIV 1.5E-3 V", ":CH1:SCALE .0015", "0.0015S"]
    assert {parse_number(reply) for reply in replies} == {0.0015}
    for reply in ("", "nan", "1e999", "ON", "1,2"):
        with pytest.raises(LinkError, match="a number was expected"):
            parse_number(reply)


def test_tektronix_stamps_keep_nanoseconds_in_each_published_form():
    reply = '"1: 31.12.2025.23:59:59.999999999123","2: 01.01.2026.00:00::00.033333332000"'
    expected = np.array(
        ["2025-12-31T23:59:59.999999999", "2026-01-01T00:00:00.033333332"], "M8[ns]"
    )
    for form in (reply, reply.replace('"', "")):
        assert (parse_time_stamps(form) == expected.view("i8")).all()


@contextmanager
def listening(converse):
    """A loopback server of one client at a time. Yields its port."""

    def serve():
        while not done.is_set():
            with suppress(OSError), listener.accept()[0] as client:
                converse(client)

    done = threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(0.02)
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield listener.getsockname()[1]
        finally:
            done.set()
            thread.join()


def test_an_unknown_maker_is_named(tmp_path):
    def converse(client):
        while message := client.recv(999):
            client.sendall(message.split(b";")[0].split()[-1] + b";ACME,X1,0,1\n")

    with listening(converse) as port, pytest.raises(InstrumentError, match=r"ACME.*LeCroy, Tek"):
        acquire(f"TCPIP::127.0.0.1::{port}::SOCKET", tmp_path, settings(), detections=False)


def test_a_silent_instrument_is_an_error_at_the_start(tmp_path):
    with listening(lambda client: client.recv(999)) as port:
        resource = f"TCPIP::127.0.0.1::{port}::SOCKET"
        with pytest.raises(InstrumentError, match=f"{resource}: "):
            acquire(resource, tmp_path / "raw", settings(timeout_s=0.05), detections=False)
    assert not list(tmp_path.iterdir())


def test_a_wrong_resource_string_or_backend_is_named(tmp_path):
    with pytest.raises(SettingsError, match="'scope' is not a VISA resource string"):
        acquire("scope", tmp_path, detections=False)
    with pytest.raises(SettingsError, match="visa_library '@none' cannot be loaded"):
        acquire("scope", tmp_path, settings(visa_library="@none"), detections=False)


def test_a_lecroy_is_spoken_to_in_vicp(monkeypatch):
    monkeypatch.setattr("fishlidar.acquisition._link._PROBE_TIMEOUT_S", 20)
    with InstrumentServer(noise(2), dialect="lecroy") as server:
        link, identity = open_link(server.resource, settings().acquisition)
        with closing(link.transport):
            assert isinstance(link.transport, VicpTransport) and identity.startswith("LECROY,")


def vxi11_gateway(port):
    """VXI-11's core channel in front of the simulated LeCroy, whose frames mark a reply's end."""

    def converse(near):
        with socket.create_connection(("127.0.0.1", port)) as far:
            calls, replies = near.makefile("rb"), far.makefile("rb")
            while mark := calls.read(4):
                call = calls.read(int.from_bytes(mark) & 0x7FFFFFFF)
                procedure, arguments, result = int.from_bytes(call[20:24]), call[40:], bytes(4)
                if procedure == 10:  # create_link
                    result += struct.pack(">3I", 1, 0, 2**20)
                elif procedure == 11:  # device_write
                    size = int.from_bytes(arguments[16:20])
                    far.sendall(struct.pack(">BBBxI", 0x81, 1, 1, size) + arguments[20:][:size])
                    result += arguments[16:20]
                elif procedure == 12:  # device_read
                    if not select.select([far], [], [], int.from_bytes(arguments[8:12]) / 1000)[0]:
                        result = struct.pack(">3I", 15, 0, 0)
                    else:
                        size = int.from_bytes(replies.read(8)[4:])
                        if not 0 < size == len(content := replies.read(size)):
                            return
                        result += struct.pack(">2I", 4, size) + content + bytes(-size % 4)
                reply = call[:4] + struct.pack(">5I", 1, 0, 0, 0, 0) + result
                near.sendall((2**31 + len(reply)).to_bytes(4) + reply)

    return converse


@pytest.mark.parametrize("kind", ["vicp", "vxi-11"])
@pytest.mark.parametrize(
    "faults",
    [["indefinite-block", "linefeeds"], ["no-terminator", "stale-replies", "split-blocks"], EVENTS],
    ids=["indefinite", "odd", "outages"],
)
def test_other_kinds_of_resource_survive_the_links_faults(tmp_path, kind, faults):
    # pyvisa-py takes three busy seconds to notice each closed VXI-11 link, so it gets only one.
    outages = 2 if kind == "vxi-11" else 4
    if is_broken := faults is EVENTS:
        faults = EVENTS if kind == "vicp" else ["late-reply", "drop-mid-block"]
    pulses = 55 if kind == "vicp" else 16
    fired, options = noise(900), {"fault_every": 2, "fault_s": 0.45, "faults": faults}
    fired["codes"][..., [0, 1, -2, -1]] = np.array([0x0A, 0x8A, 0x0A, 0x8A], "u1")
    with InstrumentServer(fired, unpaced=True, **options) as server:
        port = int(server.resource.split("::")[2])
        with listening(vxi11_gateway(port)) as gateway:
            resource = (
                f"VICP::127.0.0.1,{port}" if kind == "vicp" else f"TCPIP::127.0.0.1,{gateway}"
            )
            timeout_s = 0.3 if is_broken else 5
            chosen = settings(max_batch_pulses=5, timeout_s=timeout_s, visa_library="@py")
            recording = acquire(
                f"{resource}::INSTR", tmp_path, chosen, pulses=pulses, detections=False
            )
    numbers = pulse_numbers(read_all(recording.paths), fired)
    assert len(numbers) == pulses and (np.diff(numbers) > 0).all()
    assert recording.reconnections >= outages if is_broken else not recording.reconnections


def test_another_projects_vicp_client_understands_the_simulator():
    pyvicp = pytest.importorskip("pyvicp")
    with InstrumentServer(noise(2)) as server:
        client = pyvicp.Client("127.0.0.1", int(server.resource.split("::")[2]), timeout=20)
        client.send(b"*IDN?")
        assert b"LECROY," in client.receive()
        client.close()


@pytest.mark.parametrize("key", sorted(AcquisitionSettings.model_fields.keys() - {"visa_library"}))
def test_no_setting_can_carry_text_into_a_command(key):
    for value in ("1;*RST", ["1;*RST"]):
        with pytest.raises(ValueError, match=key):
            Settings(acquisition={key: value})

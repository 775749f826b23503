import socket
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


@pytest.mark.parametrize("faults", [[], ["no-terminator", "stale-replies"], EVENTS[:4]])
def test_a_vicp_resource_survives_its_links_faults(tmp_path, faults):
    fired, options = noise(900), {"fault_every": 2, "fault_s": 0.4, "faults": faults}
    with InstrumentServer(fired, unpaced=True, **options) as server:
        resource = f"VICP::127.0.0.1,{server.resource.split('::')[2]}::INSTR"
        chosen = settings(max_batch_pulses=5, timeout_s=0.3 if len(faults) > 2 else 5)
        recording = acquire(resource, tmp_path, chosen, pulses=45, detections=False)
    numbers = pulse_numbers(read_all(recording.paths), fired)
    assert len(numbers) == 45 and (np.diff(numbers) > 0).all()
    assert recording.reconnections >= 4 * (len(faults) > 2)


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

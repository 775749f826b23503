"""Pulses a second that `acquire` records through PyVISA, beside a bare socket's rate.

Two channels of 1000 samples come from the unpaced simulator, which repeats 1009 pulses of its
scene so that its physics is not what is measured. The bare socket sends the same read-out message
to the same server and throws the replies away. The time runs from the first pulse to the closed,
synced files; live detection is off unless --detect is given. Needed: 5,000. Aim: 20,000.
"""

import argparse
import socket
import struct
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from benchmarks._serving import DIALECTS, serving
from fishlidar import Settings
from fishlidar.acquisition import acquire
from fishlidar.acquisition._request import make_request
from fishlidar.acquisition.drivers._connect import connect
from fishlidar.calibration import load_profile

BATCH = 1000
NEEDED = 5000
# Asking whether the batch is done, the reply if it is, and reading it and rearming.
DIALOGUES = {
    "lecroy": ("INR?", lambda reply: int(reply) & 1, "C1:WF? ALL;C2:WF? ALL;TRMD SINGLE;*IDN?"),
    "tektronix": (
        "ACQ:STATE?",
        lambda reply: int(reply) == 0,
        f"DAT:FRAMESTOP {BATCH};:DAT:SOU CH1;:CURV?;:DAT:SOU CH2;:CURV?;:HOR:FAST:TIMES:ALL?;"
        ":ACQ:STATE RUN;*IDN?",
    ),
    "keysight": (
        "OPER:COND?",
        lambda reply: int(reply) == 0,
        "WAV:SOUR CHAN1;DATA?;SOUR CHAN2;DATA?;SEGM:XLIS? TTAG;:SING;*IDN?",
    ),
}


def recorder_rate(
    resource: str, settings: Settings, pulses: int, detect: bool
) -> tuple[float, float]:
    """Pulses a second of the clock, and a second of the recorder's own processor time."""
    moments, cpu_s = [], time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        recording = acquire(
            resource,
            folder,
            settings,
            pulses=pulses,
            detections=detect,
            on_notice=lambda _: moments.append(time.time()),
        )
        # Live detection may go on for longer, so with it the last write marks the end.
        end = Path(recording.paths[-1]).stat().st_mtime if detect else time.time()
    assert recording.pulses == pulses and not any(recording.missed.values())
    return pulses / (end - moments[0]), pulses / (time.process_time() - cpu_s)


def socket_rate(resource: str, dialect: str, settings: Settings, pulses: int) -> float:
    with closing(connect(resource, make_request(settings.acquisition, load_profile()))) as driver:
        driver.configure()
        driver.arm(BATCH)
    poll, is_done, read = DIALOGUES[dialect]
    framed, buffer = dialect == "lecroy", bytearray(2**20)

    def exchange(message: str, ending: bytes) -> bytes:
        content = message.encode() + b"\n"
        link.sendall(struct.pack(">4BI", 0x81, 1, 1, 0, len(content)) * framed + content)
        tail = b""
        while not tail.endswith(ending):
            count = link.recv_into(buffer)
            tail = (tail + buffer[max(count - 100, 0) : count])[-100:]
        return tail[8 * framed :]

    with socket.create_connection(("127.0.0.1", int(resource.split("::")[2]))) as link:
        started = time.perf_counter()
        for _ in range(pulses // BATCH):
            while not is_done(exchange(poll, b"\n")):
                time.sleep(0.001)
            exchange(read, driver.identity[-8:].encode() + b"\n")
        return pulses // BATCH * BATCH / (time.perf_counter() - started)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pulses", type=int, default=200_000)
    parser.add_argument("--bits", type=int, choices=(8, 16), default=8)
    parser.add_argument("--detect", action="store_true")
    options = parser.parse_args()
    settings = Settings.model_validate({"acquisition": {"sample_bits": options.bits}})
    print(f"{'pulses/s':10} {'acquire':>9} {'bare socket':>12} {'acquire, per CPU second':>24}")
    rates = []
    for dialect in DIALECTS:
        with serving("--dialect", dialect, "--unpaced", "--cycle", 1009) as (resource, _):
            socket_rate(resource, dialect, settings, 2 * BATCH)  # Fills the cycle.
            bare = socket_rate(resource, dialect, settings, options.pulses)
            rate, per_cpu = recorder_rate(resource, settings, options.pulses, options.detect)
        rates.append(rate)
        print(f"{dialect:10} {rate:9,.0f} {bare:12,.0f} {per_cpu:24,.0f}", flush=True)
    return int(min(rates) < NEEDED)


if __name__ == "__main__":
    sys.exit(main())

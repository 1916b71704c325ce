"""A SeedLink server on loopback, of version 3 or 4, that serves the records it is given."""

import re
import select
import socketserver
import struct
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from fnmatch import fnmatchcase

import numpy as np
from pymseed import DataEncoding, MS3Record


@dataclass(frozen=True)
class Packet:
    stream: str  # NET.STA.LOC.CHA
    end: float
    payload: bytes


def packet(stream, start, counts, rate=100.0, version=2, flags=0):
    network, station, location, code = stream.split(".")
    record = MS3Record()
    record.sourceid, record.samprate = f"FDSN:{network}_{station}_{location}_{'_'.join(code)}", rate
    record.starttime, record.flags = round(start * 1e6) * 1000, flags
    record.formatversion, record.reclen, record.encoding = version, 512, DataEncoding.STEIM2
    (payload,) = record.generate(np.asarray(counts, np.int32), "i")
    return Packet(stream, start + len(counts) / rate, bytes(payload))


@dataclass
class _Request:
    selectors: list
    number: int = 0
    since: float = 0.0

    def wants(self, number, packet):
        location, code = packet.stream.split(".")[2:]
        names = code, location + code, "_".join([location, *code])
        is_selected = not self.selectors or any(fnmatchcase(n, s) for n in names for s in self.selectors)
        return is_selected and number >= self.number and packet.end > self.since


class _Handler(socketserver.BaseRequestHandler):
    def handle(self):
        self.requests, self.version, self.is_finite = {}, 3, False
        with suppress(OSError):
            for verb, *arguments in self._commands():
                if verb == "END":
                    return self._stream()
                self.request.sendall(self._answer(verb, arguments).encode() + b"\r\n")
        return None

    def _commands(self):
        line = b""
        while byte := self.request.recv(1):
            line += byte
            if byte in b"\r\n":
                words, line = line.decode().upper().split(), b""
                if words:
                    yield words

    def _answer(self, verb, arguments):
        server = self.server
        if verb == "HELLO":
            return (
                "SeedLink v4.0 :: SLPROTO:4.0 SLPROTO:3.1\r\nTest"
                if server.v4
                else "SeedLink v3.1 (1)\r\nTest"
            )
        if verb == "SLPROTO" and server.v4:
            self.version = 4
        elif verb == "STATION":
            self.current = self.requests["_".join(reversed(arguments))] = _Request([])
        elif verb == "SELECT":
            self.current.selectors.append(arguments[0].removesuffix(".D"))
        elif verb == "TIME" or (verb == "DATA" and arguments[:1] == ["ALL"]):
            dates = arguments[verb == "DATA" :]
            self.current.since = datetime(*map(int, re.findall(r"\d+", dates[0])[:6]), tzinfo=UTC).timestamp()
            self.is_finite = len(dates) > 1
        elif verb == "DATA":
            number = int(arguments[0], 16 if self.version == 3 else 10) if arguments else None
            present = server.first_number + len(server.packets)
            is_held = number is not None and server.first_number <= number <= present
            self.current.number = number if is_held else present
        elif verb != "USERAGENT":
            return "ERROR"
        return "OK"

    def _stream(self):
        server, sent = self.server, 0
        server.clients += 1
        server.is_streaming.set()
        while not server.is_closing:
            for packet in server.packets[sent:]:
                number, station = server.first_number + sent, "_".join(packet.stream.split(".")[:2])
                sent += 1
                if station in self.requests and self.requests[station].wants(number, packet):
                    self.request.sendall(self._header(number, station, packet.payload) + packet.payload)
            if self.is_finite:
                self.request.sendall(b"END")
                return
            if select.select([self.request], [], [], 0.01)[0] and not self.request.recv(1024):
                return

    def _header(self, number, station, payload):
        if self.version == 3:
            return b"SL%06X" % number
        kind = b"3" if payload.startswith(b"MS") else b"2"
        return (
            struct.pack("<2sccIQB", b"SE", kind, b"D", len(payload), number, len(station)) + station.encode()
        )


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True


@contextmanager
def seedlink_server(port, packets=(), first_number=0, v4=False):
    """A client that names no record gets those that are added to `packets` once it `is_streaming`."""
    with _Server(("127.0.0.1", port), _Handler) as server:
        server.packets, server.first_number, server.v4 = list(packets), first_number, v4
        server.is_streaming, server.is_closing = threading.Event(), False
        server.clients = 0  # that have begun to stream
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.is_closing = True
            server.shutdown()

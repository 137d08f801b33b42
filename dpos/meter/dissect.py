"""Split a connection's bytes into layers as they pass, holding at most one frame at a time."""

from google.protobuf.message import DecodeError
from hpack import Decoder, HPACKError
from hyperframe.exceptions import HyperframeError
from hyperframe.frame import ContinuationFrame, DataFrame, Frame, HeadersFrame, RstStreamFrame

from dpos.meter.tally import DOWN, GRPC_PREFIX, UP, Tally
from dpos.v1 import market_pb2 as pb

_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_NEGOTIATE = b"/dpos.v1.MarketService/Negotiate"
_FRAME_HEADER = 9
_FRAME_TYPES = (
    "DATA",
    "HEADERS",
    "PRIORITY",
    "RST_STREAM",
    "SETTINGS",
    "PUSH_PROMISE",
    "PING",
    "GOAWAY",
    "WINDOW_UPDATE",
    "CONTINUATION",
)
_RECORD_HEADER = 5
_TLS_RECORD_TYPES = range(20, 24)
_TLS_CHANGE_CIPHER, _TLS_HANDSHAKE, _TLS_DATA = 20, 22, 23
_TLS_HELLOS = (b"\x01", b"\x02")


class Dissector:
    """Reads both directions of one connection. Its methods must not run at the same time."""

    def __init__(self) -> None:
        self._tally = Tally(connections=1)
        self._pending = {UP: bytearray(), DOWN: bytearray()}
        self._is_tls: dict[str, bool] = {}
        self._ciphered: set[str] = set()
        self._given_up: set[str] = set()
        self._preface_seen = False
        self._messages: dict[tuple[str, int], bytearray] = {}
        self._headers = Decoder()
        self._header_block = b""
        self._turns: set[int] = set()

    def feed(self, direction: str, data: bytes) -> None:
        """Take the next bytes of one direction."""
        counts = self._tally.counts[direction]
        pending = self._pending[direction]
        counts["tcp_payload"] += len(data)
        pending += data
        is_tls = self._is_tls.setdefault(direction, data[0] in _TLS_RECORD_TYPES)
        self._tally.encrypted |= is_tls
        take = self._take_record if is_tls else self._take_frame
        try:
            while direction not in self._given_up:
                used = take(direction, pending)
                if not used:
                    break
                del pending[:used]
        except (HyperframeError, HPACKError, ValueError):
            self._given_up.add(direction)
        if direction in self._given_up:
            counts["unparsed"] += len(pending)
            pending.clear()

    def finish(self) -> Tally:
        """The counts, once the connection is over. What was cut short is `unparsed`."""
        for direction, pending in self._pending.items():
            self._tally.counts[direction]["unparsed"] += len(pending)
        for (direction, _), partial in self._messages.items():
            self._tally.counts[direction]["unparsed"] += len(partial)
        return self._tally

    def _take_record(self, direction: str, pending: bytearray) -> int:
        """Count one TLS record, and return its size; 0 if it is not all here yet."""
        if len(pending) < _RECORD_HEADER:
            return 0
        if pending[0] not in _TLS_RECORD_TYPES:
            raise ValueError("not TLS")
        length = int.from_bytes(pending[3:_RECORD_HEADER])
        if len(pending) < _RECORD_HEADER + length:
            return 0
        counts = self._tally.counts[direction]
        counts["tls"] += _RECORD_HEADER
        kind = pending[0]
        body = pending[_RECORD_HEADER : _RECORD_HEADER + length]
        # TLS 1.2 encrypts all that follows a change of cipher. TLS 1.3 sends that record for show,
        # and may follow it with a second hello.
        whole = int.from_bytes(body[1:4]) == length - 4
        hello = kind == _TLS_HANDSHAKE and body[:1] in _TLS_HELLOS and whole
        hidden = kind == _TLS_DATA or (direction in self._ciphered and not hello)
        counts["hidden" if hidden else "tls"] += length
        if kind == _TLS_CHANGE_CIPHER:
            self._ciphered.add(direction)
        return _RECORD_HEADER + length

    def _take_frame(self, direction: str, pending: bytearray) -> int:
        """Count one HTTP/2 frame, and return its size; 0 if it is not all here yet."""
        counts = self._tally.counts[direction]
        if direction == UP and not self._preface_seen:
            if not _PREFACE.startswith(pending[: len(_PREFACE)]):
                raise ValueError("not HTTP/2")
            if len(pending) < len(_PREFACE):
                return 0
            self._preface_seen = True
            counts["http2_setup.PREFACE"] += len(_PREFACE)
            return len(_PREFACE)
        if len(pending) < _FRAME_HEADER:
            return 0
        frame, length = Frame.parse_frame_header(memoryview(pending[:_FRAME_HEADER]))
        size = _FRAME_HEADER + length
        if len(pending) < size:
            return 0
        frame.parse_body(memoryview(pending[_FRAME_HEADER:size]))
        carried = 0
        if isinstance(frame, DataFrame):
            carried = len(frame.data)
            self._take_messages(direction, frame)
        elif isinstance(frame, HeadersFrame | ContinuationFrame) and direction == UP:
            self._take_headers(frame)
        elif isinstance(frame, RstStreamFrame) or "END_STREAM" in frame.flags:
            self._turns.discard(frame.stream_id)
        kind = _FRAME_TYPES[pending[3]] if pending[3] < len(_FRAME_TYPES) else "OTHER"
        layer = "http2_turn" if frame.stream_id else "http2_setup"
        counts[f"{layer}.{kind}"] += size - carried
        return size

    def _take_headers(self, frame: HeadersFrame | ContinuationFrame) -> None:
        self._header_block += frame.data
        if "END_HEADERS" in frame.flags:
            headers = self._headers.decode(self._header_block, raw=True)
            self._header_block = b""
            if any(tuple(header) == (b":path", _NEGOTIATE) for header in headers):
                self._turns.add(frame.stream_id)

    def _take_messages(self, direction: str, frame: DataFrame) -> None:
        stream = direction, frame.stream_id
        data = self._messages.pop(stream, bytearray()) + frame.data
        while len(data) >= GRPC_PREFIX:
            end = GRPC_PREFIX + int.from_bytes(data[1:GRPC_PREFIX])
            if len(data) < end:
                break
            self._tally.counts[direction].update(
                grpc_framing=GRPC_PREFIX, protobuf=end - GRPC_PREFIX
            )
            if direction == DOWN and frame.stream_id in self._turns:
                self._turns.discard(frame.stream_id)
                self._count_turn(bytes(data[GRPC_PREFIX:end]))
            del data[:end]
        if data:
            self._messages[stream] = data

    def _count_turn(self, first_answer: bytes) -> None:
        try:
            answer = pb.NegotiateResponse.FromString(first_answer)
        except DecodeError:
            return
        if answer.HasField("quote"):
            self._tally.add_turn(len(answer.quote.prices))

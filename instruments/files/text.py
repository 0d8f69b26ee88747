"""Turns bytes in any encoding into blocks of whole lines: UTF-8, each ending in a line feed."""

import codecs
from collections.abc import Iterator
from typing import IO

from instruments.files import limits
from procedures.errors import InputError

_FIRST_BYTES = 1 << 19  # a short first block keeps a look at the header cheap
_VOLTAGE_WORDS = {"gb18030": "电压", "cp932": "電圧"}
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def text_blocks(stream: IO[bytes], encoding: str | None) -> Iterator[bytes]:
    """Only the last block can lack its line feed."""
    rest = b""
    for data in _with_line_feeds(_utf8(stream, encoding)):
        end = data.rfind(b"\n") + 1
        block, rest = (b"".join([rest, memoryview(data)[:end]]), data[end:]) if end else (b"", rest + data)
        _check_lines(block)
        _check_lines(rest)
        if block:
            yield _repaired(block)
    if rest:
        yield _repaired(rest)


def _utf8(stream: IO[bytes], encoding: str | None) -> Iterator[bytes]:
    data = stream.read(_FIRST_BYTES)
    encoding = encoding or _encoding_of(data)
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    first = True
    while data:
        try:
            data = decoder.decode(data).encode(errors="replace") if decoder else data
        except UnicodeError:
            raise InputError(f"The file is not {encoding} text. Set text_encoding.", field="text_encoding") from None
        if first:
            data, first = data.removeprefix(codecs.BOM_UTF8), False
            _refuse_binary(data[:4096])
        yield data
        data = stream.read(limits.BATCH_BYTES)


def _encoding_of(start: bytes) -> str | None:
    """None for UTF-8 and for the Western code pages, which differ only in accents and the degree sign."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:2000:2], start[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and letters.count(0) < 0.2 * len(letters):
            return encoding
    return next((encoding for encoding, word in _VOLTAGE_WORDS.items() if word.encode(encoding) in start), None)


def _refuse_binary(start: bytes) -> None:
    if sum(byte < 9 or 13 < byte < 26 for byte in start) > max(0.05 * len(start), 4):
        raise InputError("This is not a text file, a workbook or Parquet. Export the test as CSV or text.")


def _with_line_feeds(pieces: Iterator[bytes]) -> Iterator[bytes]:
    held = b""
    for piece in pieces:
        data, held = held + piece, b""
        if b"\r" in data:
            body = data.rstrip(b"\r") if len(data) > 2 else data
            data, held = body, data[len(body) :][:2]  # its line feed may open the next piece
            data = data.replace(b"\r\n", b"\n")
            if b"\r" in data:
                data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield data
    if held:
        yield b"\n"


def _check_lines(block: bytes) -> None:
    start = 0
    while len(block) - start > limits.LINE_BYTES:
        start = block.rfind(b"\n", start, start + limits.LINE_BYTES + 1) + 1
        if not start:
            raise InputError(f"A line has more than {limits.LINE_BYTES:,} bytes, which is the limit.")


def _repaired(block: bytes) -> bytes:
    if not block.isascii():
        try:
            block.decode()
        except UnicodeDecodeError:
            return block.decode("cp1252", errors="replace").encode()
    return block

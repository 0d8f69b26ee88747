"""Neware's BTS 8 interface: XML over TCP. It gives out every stored row, so a followed test has no holes."""

import time
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

from instruments.cyclers.base import CyclerLink, Refused, Row, State, Status, counters
from instruments.cyclers.stream import Stream

_HEAD = '<?xml version="1.0" encoding="UTF-8" ?>'
_ENDING = b"\n\n#\r\n"
_TIMEOUT_S = 10.0
_PAGE_ROWS = 1000
_STATES = {
    "working": State.RUNNING,
    "pause": State.PAUSED,
    "finish": State.FINISHED,
    "stop": State.FINISHED,
    "protect": State.FAULT,
}
_STEP_WORDS = {"cc": "charge", "cv": "constant voltage", "dc": "discharge"}
_NO_BACKUP = {
    **dict.fromkeys(("backupdir", "remotedir", "customfilename"), ""),
    **dict.fromkeys(("filenametype", "addtimewhenrepeat", "createdirbydate", "filetype", "backupontime"), "0"),
    **{"backupontimeinterval": "720", "backupfree": "0"},
}


class NewareLink(CyclerLink):
    make = "neware"
    title = "Neware (BTS 8)"
    default_port = 502
    has_history = True
    schedule_help = "The whole path of the step file on the cycler's computer, such as C:\\Steps\\Capacity.xml."
    _stream: Stream | None = None

    def read(self) -> list[Status]:
        with self._talking():
            self._connect()
            # Replies are matched by position: some name the wrong unit.
            channels = list(self._addresses)
            now = _items(self._ask("inquire", self._list("inquire", channels, "true", aux="0", barcode="1")))
            stored = _items(self._ask("inquiredf", self._list("chl", channels, None, testid="0")))
            return [_status(*parts) for parts in zip(channels, now, stored, strict=True)]

    def history(self, channel: str, test: str, first_row: int) -> list[Row]:
        with self._talking():
            self._connect()
            page = {"auxid": "0", "testid": test, "startpos": str(first_row + 1), "count": str(_PAGE_ROWS)}
            reply = self._ask("download", Element("download", self._address(channel, with_ip=False) | page))
            if (echo := reply.find("download")) is not None and echo.get("testid") != test:
                raise Refused("The cycler no longer gives out this test's rows.")
            items = _items(reply)
            if [int(item.attrib["seqid"]) for item in items] != [*range(first_row + 1, first_row + 1 + len(items))]:
                raise Refused("The cycler gave other rows than those asked for.")
            return [_stored_row(item) for item in items]

    def start(self, channel: str, schedule: str, test_name: str) -> None:
        self.check_names(schedule, test_name)
        with self._talking():
            self._connect()
            channels = self._list("start", [channel], schedule, barcode=test_name)
            SubElement(channels, "backup", _NO_BACKUP)
            if _items(self._ask("start", channels))[0].text != "ok":
                raise Refused("The cycler refused, and gives no reason. Is the path right, and the channel free?")

    def stop(self, channel: str) -> None:
        with self._talking():
            self._connect()
            if _items(self._ask("stop", self._list("stop", [channel], "true")))[0].text != "ok":
                raise Refused("The cycler refused, and gives no reason.")

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream.close()

    def _connect(self) -> None:
        if self._stream:
            return
        self._stream = Stream(self.endpoint)
        words = {"username": self._login.username, "password": self._login.password, "type": "bfgs"}
        if self._ask("connect", *(_element(*pair) for pair in words.items())).findtext("result") != "ok":
            self.close()
            raise Refused("The cycler refused the log-in. Is its API switched on?")
        self._addresses = {
            "{devid}-{subdevid}-{Channelid}".format_map(found.attrib): {
                **{key: found.attrib[key] for key in ("ip", "devtype", "devid", "subdevid")},
                "chlid": found.attrib["Channelid"],
            }
            for found in self._ask("getdevinfo").iterfind("middle/channel")
        }
        self.identity = "Neware BTS"

    def _address(self, channel: str, *, with_ip: bool) -> dict[str, str]:
        if channel not in self._addresses:
            raise Refused(f"The cycler has no channel {channel}.")
        return {key: value for key, value in self._addresses[channel].items() if with_ip or key != "ip"}

    def _list(self, tag: str, channels: list[str], text: str | None, **more: str) -> Element:
        made = Element("list", count=str(len(channels)))
        for channel in channels:
            SubElement(made, tag, self._address(channel, with_ip=tag != "chl") | more).text = text
        return made

    def _ask(self, command: str, *body: Element) -> Element:
        assert self._stream
        request = Element("bts", version="1.0")
        request.extend([_element("cmd", command), *body])
        self._stream.send((_HEAD + tostring(request, "unicode")).encode() + _ENDING)
        text = self._stream.take_until(_ENDING, time.monotonic() + _TIMEOUT_S).decode(errors="replace").strip()
        if "<!DOCTYPE" in text:  # its entities could fill the memory
            raise ValueError
        reply = fromstring(text)
        if (reply.findtext("cmd") or "").replace("donwload", "download") != f"{command}_resp":  # its own spelling
            raise ValueError
        return reply


def _element(tag: str, text: str) -> Element:
    made = Element(tag)
    made.text = text
    return made


def _items(reply: Element) -> list[Element]:
    return reply.findall("list/*")


def _number(item: Element, key: str) -> float:
    """A missing value reads as NaN."""
    return float("nan" if (text := item.get(key, "--")) in ("--", "") else text)


def _count(item: Element, key: str) -> int:
    return int(text) if (text := item.get(key, "")).isdecimal() else 0


def _status(channel: str, now: Element, stored: Element) -> Status:
    word, name, test = now.get("workstatus", "--"), now.get("barcode", ""), _count(stored, "testid")
    state = _STATES.get(word, State.OFFLINE)
    if state is State.RUNNING:
        word = _STEP_WORDS.get(kind := now.get("step_type", ""), kind)
    elif state is State.FINISHED and not test:
        state = State.FREE
    readings = [_number(now, key) for key in ("totaltime", "relativetime", "voltage", "current")]
    place = _count(now, "cycle_id"), _count(now, "step_id")
    row = Row(readings[0], readings[1], readings[2], readings[3], *place, 0.0, 0.0)
    name = "" if name == "--" else name
    return Status(channel, state, word, str(test or ""), name, "", row, _count(stored, "count"))


def _stored_row(item: Element) -> Row:
    current_a = _number(item, "curr")
    return Row(
        None,
        _number(item, "testtime") / 1000,  # despite its name, milliseconds within the step
        _number(item, "volt"),
        current_a,
        _count(item, "cycleid"),
        _count(item, "stepid"),
        *counters(_number(item, "cap"), current_a),
        stamp_s=datetime.fromisoformat(item.attrib["atime"]).replace(tzinfo=UTC).timestamp(),
    )

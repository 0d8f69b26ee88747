"""A Neware's BTS 8 interface. Its channels come in units of eight."""

from itertools import islice
from xml.etree.ElementTree import Element, ParseError, fromstring
from xml.sax.saxutils import quoteattr

from instruments.cyclers import State
from instruments.emulators.cyclers.base import CyclerEmulator
from instruments.emulators.cyclers.channel import LoggedRow

_ENDING = b"\n\n#\r\n"
_DEVICE, _UNIT = 21, 8
_WORDS = {State.RUNNING: "working", State.PAUSED: "pause", State.FAULT: "protect", State.FINISHED: "finish"}
_STEP_TYPES = {1: "cc", -1: "dc", 0: "rest"}


class NewareEmulator(CyclerEmulator):
    driver = "neware"
    name = "Neware"

    def split(self, received: bytes) -> tuple[bytes | None, bytes]:
        message, ending, rest = received.partition(_ENDING)
        return (message, rest) if ending else (None, received)

    def answer(self, message: bytes, connection: int) -> bytes | None:
        try:
            request = fromstring(message)
            command = request.findtext("cmd") or ""
            self.note(connection, command, command not in ("start", "stop"))
            body = self._body(command, request, connection)
        except (ParseError, ValueError, LookupError):
            command, body = "error", "<result>fail</result>"
        reply = f"<cmd>{command.replace('download', 'donwload')}_resp</cmd>\r\n{body}"
        return f'<?xml version="1.0" encoding="UTF-8"?>\r\n<bts version="1.0">\r\n{reply}\r\n</bts>'.encode() + _ENDING

    def _body(self, command: str, request: Element, connection: int) -> str:
        if command == "connect":
            accepted = self.log_in(connection, request.findtext("username") or "", request.findtext("password") or "")
            return f"<result>{'ok' if accepted else 'fail'}</result>"
        if not self.admits(connection):
            raise LookupError
        if command == "getdevinfo":
            found = [
                f'<channel ip="127.0.0.1" {_address(i, "Channelid")}>true</channel>' for i in range(len(self.channels))
            ]
            return f'<middle count="{len(found)}">{"".join(found)}</middle>'
        if command == "download":
            return self._download(request.findall("download")[0])
        answer = {
            "inquire": self._inquire,
            "inquiredf": self._count,
            "getchlstatus": self._status,
            "start": self._start,
            "stop": self._stop,
        }[command]
        return _list([answer(_index(item), item) for item in request.iterfind("list/*") if item.tag != "backup"])

    def _word(self, index: int) -> str:
        channel = self.channel(index)
        return "--" if channel.mute else _WORDS.get(channel.state, "stop")

    def _inquire(self, index: int, _: Element) -> str:
        channel = self.channel(index)
        step = f'step_id="{channel.step}" ' if channel.state.is_under_way else ""
        voltage = "--" if channel.mute else f"{channel.battery.voltage_v:.4f}"
        return (
            f'<inquire dev="27-{_DEVICE}-{index // _UNIT + 1}-{index % _UNIT + 1}-0" cycle_id="{channel.cycle}" {step}'
            f'step_type="{_STEP_TYPES[channel.direction]}" workstatus="{self._word(index)}" '
            f'barcode={quoteattr(channel.test_name)} current="{channel.battery.current_a:.4f}" voltage="{voltage}" '
            f'capacity="{channel.step_ah:.4f}" energy="{channel.step_wh:.4f}" totaltime="{channel.test_time_s:.1f}" '
            f'relativetime="{channel.step_time_s:.1f}" open_or_close="0" log_code="0" />'
        )

    def _status(self, index: int, _: Element) -> str:
        return f'<status ip="127.0.0.1" {_address(index)}>{self._word(index)}</status>'

    def _count(self, index: int, _: Element) -> str:
        channel = self.channel(index)
        facts = f'testid="{channel.test_id}" count="{channel.logged[channel.test_id]}"'
        return f"<chl {_address(index)} {facts}>{'false' if channel.state.is_under_way else 'true'}</chl>"

    def _start(self, index: int, item: Element) -> str:
        channel, schedule = self.channel(index), item.text or ""
        if done := not channel.state.is_under_way and self.has_schedule(schedule):
            self.run(channel, schedule, item.get("barcode", ""))
        return f'<start ip="127.0.0.1" {_address(index)}>{"ok" if done else "false"}</start>'

    def _stop(self, index: int, _: Element) -> str:
        if done := (channel := self.channel(index)).state.is_under_way:
            channel.enter(State.FREE)
        return f'<stop ip="127.0.0.1" {_address(index)}>{"ok" if done else "false"}</stop>'

    def _download(self, item: Element) -> str:
        channel = self.channel(index := _index(item))
        test_id, first, count = (int(item.attrib[key]) for key in ("testid", "startpos", "count"))
        test_id = test_id if test_id and test_id in channel.logs else channel.test_id
        log = channel.logs[test_id]
        forgotten = channel.logged[test_id] - len(log)
        skipped = max(first - 1 - forgotten, 0)
        rows = enumerate(islice(log, skipped, skipped + count), forgotten + skipped + 1)
        echo = f'<download {_address(index)} auxid="0" testid="{test_id}" startpos="{first}" count="{count}" />'
        return echo + _list([self._data(number, row) for number, row in rows])

    def _data(self, number: int, row: LoggedRow) -> str:
        kind = _STEP_TYPES[(row.current_a > 0) - (row.current_a < 0)]
        return (
            f'<data seqid="{number}" stepid="{row.step}" cycleid="{row.cycle}" steptype="{kind}" '
            f'testtime="{row.step_time_s * 1000:.0f}" atime="{self.stamp(row.clock_s)}" volt="{row.voltage_v:.6f}" '
            f'curr="{row.current_a:.9g}" cap="{row.step_ah:.9g}" eng="{row.step_wh:.9g}" />'
        )


def _address(index: int, channel_key: str = "chlid") -> str:
    return f'devtype="27" devid="{_DEVICE}" subdevid="{index // _UNIT + 1}" {channel_key}="{index % _UNIT + 1}"'


def _index(item: Element) -> int:
    return (int(item.attrib["subdevid"]) - 1) * _UNIT + int(item.attrib["chlid"]) - 1


def _list(items: list[str]) -> str:
    return f'<list count="{len(items)}">{"".join(items)}</list>'

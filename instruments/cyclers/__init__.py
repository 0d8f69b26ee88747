"""Links to other makers' cyclers: read their channels, and start and stop the schedules that they store."""

from instruments.cyclers.arbin import ArbinLink
from instruments.cyclers.base import CyclerLink, Login, Refused, Row, State, Status
from instruments.cyclers.maccor import MaccorLink
from instruments.cyclers.neware import NewareLink

__all__ = ["LINKS", "CyclerLink", "Login", "Refused", "Row", "State", "Status"]

LINKS: dict[str, type[CyclerLink]] = {link.make: link for link in (ArbinLink, MaccorLink, NewareLink)}

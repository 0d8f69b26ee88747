"""Which rigs drive a cycler's channels. A rig's instrument names the cycler by its address."""

from instruments.drivers.maccor import Maccor
from labsys.cyclers.models import Cycler
from labsys.rigs.models import Instrument, Rig


def channel_instruments(cycler: Cycler) -> dict[str, Instrument]:
    """Return the instruments that stand for its channels, by channel."""
    found = Instrument.objects.filter(driver=Maccor.id).prefetch_related("rigs") if cycler.make == "maccor" else []
    return {
        str(instrument.settings["channel"]): instrument
        for instrument in found
        if (instrument.settings["address"], instrument.settings.get("port") or Maccor.default_port) == cycler.endpoint
    }


def channel_rigs(cycler: Cycler) -> dict[str, Rig]:
    return {channel: rig for channel, each in channel_instruments(cycler).items() for rig in each.rigs.all()}

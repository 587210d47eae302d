"""Opens the transports that the configuration names. Each is imported only if it is used."""

from collections.abc import Callable
from importlib import import_module

from controller.config.device import SignalName
from controller.control.snapshot import Snapshot
from controller.devices.native import NativeTransport
from controller.devices.profiles import read_profile, transport_of
from controller.devices.signals import Track
from controller.devices.transport import Context, Transport
from controller.errors import UserError


def open_transports(
    context: Context, on_snapshot: Callable[[Snapshot], None]
) -> tuple[list[Transport], dict[SignalName, Track]]:
    """The transport of `device.kind` comes first. For each signal, the last to be named gives it."""
    device = context.config.device
    profiles = [read_profile(name) for name in device.profiles]
    kinds = [transport_of(profile) for profile in profiles]
    if device.kind in ("modbus", "http") and device.kind not in kinds:
        raise UserError(f'device.kind is "{device.kind}", but {profiles[0].name} is a profile for {kinds[0]}')
    if device.kind == "mqtt" and kinds and "mqtt" not in kinds and not device.signals:
        raise UserError(f'{profiles[0].name} is a profile for {kinds[0]}; set device.kind = "{kinds[0]}"')
    # What each profile names, and then the site's own keys.
    named = [(kind, profile.table.get("signals")) for kind, profile in zip(kinds, profiles, strict=True)]
    named += [("mqtt", device.signals)] if device.signals else []
    if device.home_assistant and device.home_assistant.signals:
        named.append(("home_assistant", device.home_assistant.signals))

    transports: dict[str, Transport] = {}
    for kind in dict.fromkeys([device.kind, *(kind for kind, _ in named)]):
        own = context._replace(profiles=[p for p in profiles if transport_of(p) == kind])
        if kind == "native" and context.link is not None:
            transports[kind] = NativeTransport(own, context.link, on_snapshot)
        else:
            transports[kind] = import_module(f"controller.devices.{kind}").open_transport(own)

    tracks = {name: track for one in reversed(transports.values()) for name, track in one.tracks.items()}
    for kind, signals in named:
        tracks |= {name: track for name, track in transports[kind].tracks.items() if name in (signals or ())}
    for name, signal in device.signals.items():
        if not signal.enabled:
            tracks.pop(name, None)
    return list(transports.values()), tracks

from thriftyweb.fleet.models.administration import Change, FleetSettings, Invitation
from thriftyweb.fleet.models.robot import DEFAULT_ALPHA, OFFLINE, Robot, StopPress
from thriftyweb.fleet.models.schedule import Mode, Period, Schedule
from thriftyweb.fleet.models.simulators import Simulator, SimulatorHost
from thriftyweb.fleet.models.supervision import HelpRequest, Lease, Presence, WebProcess
from thriftyweb.fleet.models.webhook import Webhook

__all__ = [
    "DEFAULT_ALPHA",
    "OFFLINE",
    "Change",
    "FleetSettings",
    "HelpRequest",
    "Invitation",
    "Lease",
    "Mode",
    "Period",
    "Presence",
    "Robot",
    "Schedule",
    "Simulator",
    "SimulatorHost",
    "StopPress",
    "WebProcess",
    "Webhook",
]

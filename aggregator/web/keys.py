"""What a route's handler finds on its application and request."""

from aiohttp import web

from aggregator.access import Entitlement
from aggregator.native.sessions import Sessions
from aggregator.node import Node

NODE = web.AppKey("node", Node)
ENTITLEMENT = web.RequestKey("entitlement", Entitlement)
SESSIONS = web.AppKey("sessions", Sessions)

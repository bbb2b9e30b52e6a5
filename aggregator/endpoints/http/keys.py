"""What a route's handler finds on its application and request."""

from aiohttp import web

from aggregator.config.access import Entitlement
from aggregator.core.node import Node
from aggregator.endpoints.subscribe.sessions import SubscriberSessions

NODE = web.AppKey("node", Node)
ENTITLEMENT = web.RequestKey("entitlement", Entitlement)
SESSIONS = web.AppKey("sessions", SubscriberSessions)

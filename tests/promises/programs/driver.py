"""A driver on the supervisors' socket, written against the first release.

Usage: python driver.py SERVER ROBOT demonstrate|help, with a token in THRIFTY_TOKEN.
"""

import os
import sys

from benchmarks.client import SupervisorClient
from robots import protocol
from robots.agent.server import Server

ACTIONS = ([1.0, 0.0], [0.0, -0.5], [-0.25, 0.25])


def drive(client, name, demonstrate, actions=ACTIONS):
    """Take the robot, send the actions, and return the lease."""
    [robot] = (each.id for each in client.fleet.robots if each.name == name)
    view = client.claim(protocol.Claim(robot=robot, demonstrate=demonstrate))
    lease = view.lease
    for action in actions:
        view = client.act(view, action)
    return lease


def drive_to_the_end(server, name, demonstrate, verdict="success"):
    with server.socket(protocol.SUPERVISOR_PATH) as socket:
        client = SupervisorClient(socket)
        client.send(protocol.Release(lease=drive(client, name, demonstrate), choice=verdict))
        client.expect(protocol.LeaseEnded)


if __name__ == "__main__":
    url, name, purpose = sys.argv[1:]
    drive_to_the_end(Server(url, os.environ["THRIFTY_TOKEN"]), name, purpose == "demonstrate")

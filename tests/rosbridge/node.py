"""The emulated dVRK as a real ROS 1 node, so that none of the emulator's own bridge is used."""

import asyncio
import base64
import sys

from robots.dvrk.emulator.dialect import Dialect
from robots.sim.gl import choose_backend

sys.path.append("/usr/lib/python3/dist-packages")  # Debian's rospy, which is pure Python.

import genpy.message
import rosgraph
import rospy

SERVICES = {
    "operating_state": "crtk_msgs/TriggerOperatingState",
    "do": "emulator/Do",
    "topics": "rosapi/Topics",
    "services": "rosapi/Services",
}


def to_dict(value):
    if isinstance(value, genpy.Message):
        return {name: to_dict(getattr(value, name)) for name in value.__slots__}
    return list(value) if isinstance(value, tuple) else value


def filled(message, fields):
    """A field that the real type lacks raises AttributeError."""
    for name, value in fields.items():
        if isinstance(value, dict):
            filled(getattr(message, name), value)
        else:
            is_image = name == "data" and message._type.endswith("Image")
            setattr(message, name, base64.b64decode(value) if is_image else value)
    return message


def bridge_topic(graph, name, loop):
    channel = graph.channels[name]
    kind = genpy.message.get_message_class(channel.type)
    if channel.obey:

        def post(message):
            loop.call_soon_threadsafe(graph.post, name, to_dict(message))

        rospy.Subscriber(name, kind, post, queue_size=1)
        return
    publisher = rospy.Publisher(name, kind, latch=bool(channel.latched.maxlen), queue_size=100)

    def publish(fields):
        if channel.latched.maxlen or publisher.get_num_connections():
            publisher.publish(filled(kind(), fields))

    channel.listeners.append(publish)
    for fields in channel.latched:
        publish(fields)


def bridge_service(name, answer, loop):
    kind = genpy.message.get_service_class(SERVICES[name.rpartition("/")[2]])

    async def call(request):
        return filled(kind._response_class(), answer(to_dict(request)))

    rospy.Service(name, kind, lambda r: asyncio.run_coroutine_threadsafe(call(r), loop).result())


async def main():
    choose_backend()
    from robots.dvrk.emulator.station import Station

    rospy.init_node("dvrk", disable_signals=True)
    station = Station(Dialect("2.4", 1), is_triggered=False, seed=0, has_head_sensor=True)
    graph, loop, master = station.graph, asyncio.get_running_loop(), rosgraph.Master("/dvrk")
    for name in graph.channels:
        bridge_topic(graph, name, loop)

    def list_topics(_):
        names, types = zip(*master.getTopicTypes(), strict=True)
        return {"topics": names, "types": types}

    graph.services["/rosapi/topics"] = list_topics
    for name, answer in graph.services.items():
        bridge_service(name, answer, loop)
    await station.simulate()


if __name__ == "__main__":
    asyncio.run(main())

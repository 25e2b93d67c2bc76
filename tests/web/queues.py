from thriftyweb.training import broker


def messages_in(name):
    """Take the ids that wait in a queue of the real broker."""
    with broker.app.connection() as link:
        messages = iter(lambda: link.default_channel.basic_get(name, no_ack=True), None)
        return [message.payload[0][0] for message in messages]

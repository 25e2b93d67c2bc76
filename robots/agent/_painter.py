"""The earlier names of `robots.agent._streamer`."""

from robots.agent._streamer import THUMBNAIL_INTERVAL_S, THUMBNAIL_SHRINK, Picture
from robots.agent._streamer import Capture as Shot
from robots.agent._streamer import Streamer as Painter

__all__ = ["THUMBNAIL_INTERVAL_S", "THUMBNAIL_SHRINK", "Painter", "Picture", "Shot"]

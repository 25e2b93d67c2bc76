"""One real episode and its pictures, which every light robot plays instead of a simulator."""

from dataclasses import dataclass
from typing import Self

from robots.agent.screen import THUMBNAIL_SHRINK
from robots.headless import HeadlessRunner
from robots.pictures import to_jpeg
from robots.protocol import Detail
from robots.tasks.peg_insertion import PEG_INSERTION
from thrifty.episode import Episode


@dataclass(frozen=True, kw_only=True)
class Recording:
    episode: Episode
    pictures: dict[Detail, list[bytes]]

    @classmethod
    def make(cls) -> Self:
        [episode] = HeadlessRunner(PEG_INSERTION).demonstrations([0])
        state, cameras = episode.observations[len(episode) // 2], PEG_INSERTION.cameras

        def pictures(count: int, shrink: int) -> list[bytes]:
            assert PEG_INSERTION.draw
            return [
                to_jpeg(PEG_INSERTION.draw(state, c.name, c.width // shrink, c.height // shrink))
                for c in cameras[:count]
            ]

        return cls(
            episode=episode,
            pictures={
                "full": pictures(len(cameras), 1),
                "thumbnail": pictures(1, THUMBNAIL_SHRINK),
            },
        )

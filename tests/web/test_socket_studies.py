from asgiref.sync import sync_to_async

from robots import protocol
from robots.protocol import Act, FrameAck, Granted, Ping, Release, View
from robots.study.messages import Flip, Next, Proceed, Screen, Start, Take, Withdraw
from tests.web.studies import link_to, page, prepared_study, station, tell
from thriftyweb.fleet.live import database
from thriftyweb.studies.live import station_pool
from thriftyweb.studies.models import Participant, Trial

PRACTICE, ROUND = 2, 3
study_of = sync_to_async(prepared_study)


def is_running(screen):
    return screen.pace == "running"


async def stored(model, **filters):
    return await database.write(lambda: list(model.objects.filter(**filters)))


async def test_the_server_deals_and_shows_only_turned_cards(site):
    person = await page(site, await link_to(await study_of()))
    assert (await tell(person, Proceed)).faces == (None,) * 12
    assert (await tell(person, Proceed)).stage == "cards"  # Not before the game is won.
    await tell(person, Flip(card=99))
    faces = (await tell(person, Flip(card=3))).faces
    [row] = await stored(Participant)
    assert faces == (None, None, None, row.game["cards"][3], *[None] * 8)


async def test_the_game_is_locked_while_robots_wait_and_an_action_counts_once(site):
    await station(site)
    person = await page(site, await link_to(await study_of(alpha=1), ROUND))
    assert (await tell(person, Start, is_running)).queue == (1, 2, 3)
    lease, view = (await person.expect(Granted)).lease, await person.expect(View)
    assert set((await tell(person, Flip(card=0))).faces) == {None}

    act = Act(lease=lease, step=view.step, action=[0, 0, 1, 0, -1])
    for message in (Next(tick=0), Take(robot=2), act, act, FrameAck(robot=1)):
        await person.say(message)
    await person.expect(View)
    await person.say(act)
    await person.drain()
    [trial], [row] = await stored(Trial, round=1), await stored(Participant)
    assert (trial.ticks, row.game["turned"]) == (1, [])
    assert [(each["supervisor_actions"], each["idle_ticks"]) for each in trial.robots] == [
        (1, 0),
        (0, 1),
        (0, 1),
    ]
    assert 0 < trial.human_s <= trial.total_s


async def test_pairs_are_scored_while_the_robots_run_and_a_won_game_is_dealt_again(site):
    await station(site)
    person = await page(site, await link_to(await study_of(alpha=0), ROUND))
    await tell(person, Start, is_running)
    await tell(person, Flip(card=0))
    cards = (await stored(Participant))[0].game["cards"]
    for card in sorted(range(24), key=lambda card: (cards[card] != cards[0], cards[card])):
        screen = await tell(person, Flip(card=card))
    assert (screen.pairs, screen.faces) == (12, (None,) * 24)
    assert (await stored(Trial, round=1))[0].pairs == 12


async def test_a_new_station_or_tab_goes_on_at_the_same_tick(site):
    first = await station(site)
    person = await page(site, link := await link_to(await study_of(["hg"]), ROUND))
    await tell(person, Start, is_running)
    for tick in range(3):
        await tell(person, Next(tick=tick), lambda screen, tick=tick: screen.tick > tick)
    await tell(person, Take(robot=2), lambda screen: screen.queue)
    first.serving.cancel()
    await first.leave()
    await person.expect(Screen, lambda screen: screen.pace == "queued")
    await station(site)
    screen = await person.expect(Screen, is_running)
    assert (screen.tick, screen.queue) == (3, (2,))

    other_tab = await page(site, link)
    assert await person.expect(int) == protocol.CLOSE_REPLACED
    assert (other_tab.screen.pace, other_tab.screen.tick) == ("paused", 3)
    await tell(other_tab, Start, is_running)
    assert (await other_tab.expect(View)).step == 3


async def test_a_choice_made_during_a_tick_is_carried_out_after_it(site):
    robots = await station(site)
    person = await page(site, await link_to(await study_of(["hg"]), ROUND))
    await tell(person, Start, is_running)

    async def say_during_one_tick(*messages):
        async with robots.delay:
            for message in (*messages, Ping(sent=0)):
                await person.say(message)
            await person.expect(protocol.Pong)

    await say_during_one_tick(Next(tick=0), Take(robot=2))
    lease, view = (await person.expect(Granted)).lease, await person.expect(View)
    hand_back = Release(lease=lease, choice="hand_back")
    act = Act(lease=lease, step=view.step, action=[0, 0, 1, 0, -1])
    await say_during_one_tick(act, act, hand_back, hand_back, Take(robot=3))
    await person.expect(Screen, lambda screen: screen.queue == (3,))
    [trial] = await stored(Trial, round=1)
    kinds = [given["kind"] for given in trial.inputs]
    assert kinds == ["tick", "take", "tick", "hand_back", "take"]


async def test_a_page_cannot_hurry_the_ticks(site):
    await station(site)
    person = await page(site, await link_to(await study_of(["hg"], tick_s=3600), ROUND))
    await tell(person, Start, is_running)
    for tick in range(3):
        await person.say(Next(tick=tick))
        await person.drain()
    assert (await stored(Trial, round=1))[0].ticks <= 1


async def test_people_get_their_own_robots_or_wait_their_turn(site):
    await station(site), await station(site)
    study = await study_of(["hg"], ticks=1)
    people = [await page(site, await link_to(study, ROUND)) for _ in range(4)]
    for person in people[:2]:
        await tell(person, Start, is_running)
    for ahead, person in enumerate(people[2:]):
        await tell(person, Start, lambda s, ahead=ahead: (s.pace, s.ahead) == ("queued", ahead))
    await tell(people[1], Next(tick=0), lambda screen: screen.stage == "ratings")
    await people[2].expect(Screen, is_running)
    assert (await people[3].expect(Screen, lambda screen: not screen.ahead)).pace == "queued"
    assert [trial.ticks for trial in await stored(Trial, round=1)] == [0, 1, 0, 0]


async def test_robots_are_taken_from_someone_who_left_only_for_someone_who_waits(site, monkeypatch):
    await station(site)
    study = await study_of(["hg"])
    gone, waiting = [await page(site, await link_to(study, ROUND)) for _ in range(2)]
    await tell(gone, Start, is_running)
    await gone.leave()
    assert (await tell(waiting, Start)).pace == "queued"
    monkeypatch.setattr(station_pool, "ABSENT_S", 0)
    await tell(waiting, Ping(sent=0), is_running)


async def test_withdrawing_deletes_everything_and_ends_the_link(site):
    await station(site)
    study = await study_of()
    person = await page(site, link := await link_to(study, PRACTICE))
    await tell(person, Start, is_running)
    await person.say(Next(tick=0))
    await tell(person, Withdraw(), lambda screen: screen.stage == "withdrawn")
    assert await stored(Participant) == await stored(Trial) == []
    assert not (await page(site, link)).is_open
    await study.arefresh_from_db()
    assert study.withdrawals == 1

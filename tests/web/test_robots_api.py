import re

import pytest

from tests.web.forms import filled_in
from thriftyweb.fleet.models import Robot


def test_the_list_is_paged(viewer, robot, api_of):
    Robot.objects.create(name="arm 2", alpha=0.2, state="waiting", policy_version=3)
    page = api_of(viewer).get("/api/v1/robots?limit=1&offset=1").json()
    expected = {
        "name": "arm 2",
        "task": "peg_insertion",
        "alpha": 0.2,
        "state": "waiting",
        "policy_version": 3,
    }
    assert page["count"] == 2
    assert [{key: item[key] for key in expected} for item in page["items"]] == [expected]


@pytest.mark.parametrize("query", ["limit=0", "limit=100000", "offset=-1", f"offset={10**30}"])
def test_a_bad_page_is_refused(viewer, api_of, query):
    assert api_of(viewer).get(f"/api/v1/robots?{query}").status_code == 422


def test_an_unknown_route_is_named_in_json(viewer, api_of):
    get = api_of(viewer).get
    response = get("/api/v1/robotz")
    assert response.status_code == 404
    assert "no route /api/v1/robotz." in response.json()["detail"]
    assert get(response.json()["detail"].split()[-1].rstrip(".")).status_code == 200
    assert get("/robot").headers["Content-Type"].startswith("text/html")


def test_an_unknown_robot_is_named(viewer, api_of):
    response = api_of(viewer).get("/api/v1/robots/nobody")
    assert response.status_code == 404
    assert "nobody" in response.json()["detail"]


@pytest.mark.parametrize("alpha", [0, 0.05, 1])
def test_an_administrator_sets_alpha(administrator, robot, api_of, alpha):
    response = api_of(administrator).patch(
        "/api/v1/robots/arm 1", {"alpha": alpha}, "application/json"
    )
    assert response.json()["alpha"] == Robot.objects.get().alpha == alpha


@pytest.mark.parametrize("alpha", ["-0.1", "1.5", "NaN", "Infinity", '"high"', "true", "null"])
def test_a_bad_alpha_is_refused_by_name(administrator, robot, api_of, alpha):
    body = f'{{"alpha": {alpha}}}'
    response = api_of(administrator).patch("/api/v1/robots/arm 1", body, "application/json")
    assert (response.status_code, Robot.objects.get().alpha) == (422, 0.01)
    assert "alpha" in response.json()["detail"][0]["loc"]


@pytest.mark.parametrize(("typed", "stored"), [("20%", 0.2), ("2", 0.01), ("nan", 0.01)])
def test_alpha_in_the_admin_list(administrator, robot, browser_of, typed, stored):
    client = browser_of(administrator)
    form = filled_in(client.get("/admin/fleet/robot/")) | {"form-0-alpha": typed, "_save": "Save"}
    client.post("/admin/fleet/robot/", form)
    assert Robot.objects.get().alpha == stored


def test_a_robot_added_in_the_admin_is_shown_its_token(administrator, browser_of):
    client = browser_of(administrator)
    form = client.get("/admin/fleet/robot/add/").context["adminform"].form
    defaults = {field.name: field.value() for field in form if field.value() is not None}
    page = client.post("/admin/fleet/robot/add/", defaults | {"name": "new"}, follow=True)
    assert Robot.with_token(re.search(r"twr_[\w-]+", page.content.decode())[0]).name == "new"


def test_a_robots_life_in_the_browser(administrator, browser_of):
    def token_in(response):
        return re.search(r"twr_[\w-]+", response.text)[0]

    client = browser_of(administrator)
    first = token_in(client.post("/robots/", {"name": "bras é", "task": "peg_insertion"}))
    page = f"/robots/{Robot.with_token(first).pk}/"
    client.post(page, filled_in(client.get(page)) | {"name": "left arm"})
    second = token_in(client.post(f"{page}token/"))
    assert (Robot.with_token(first), Robot.with_token(second).name) == (None, "left arm")

    client.patch("/api/v1/robots/left arm", {"is_retired": True}, "application/json")
    assert (Robot.with_token(second), client.get("/api/v1/robots").json()["count"]) == (None, 0)
    changes = client.get("/api/v1/changes?robot=left arm")
    assert [row["field"] for row in changes.json()["items"]] == [
        "is_retired",
        "token",
        "name",
        "added",
    ]
    assert "twr_" not in changes.text


@pytest.mark.parametrize("name", ["Arm #2", "Zoë's arm", "भुजा", "ශ්\u200dරී", "50% <b>?"])
def test_a_name_in_any_script_works_in_addresses_and_pages(administrator, browser_of, name):
    client = browser_of(administrator)
    assert client.post("/api/v1/robots", {"name": name}, "application/json").status_code == 201
    path = re.search(r'data-call="PATCH (.*?)"', page := client.get("/robots/1/").text)[1]
    paused = client.patch(f"/api/v1/{path}", {"is_paused": True}, "application/json").json()
    assert (paused["name"], paused["is_paused"], "<b>" in page) == (name, True, False)


@pytest.mark.parametrize(
    "name", ["ARM É", "arm  e\u0301", "\uff41rm é", "a/b", "a\nb", "..", "a\u202eb"]
)
def test_a_confusing_name_is_refused(administrator, api_of, name):
    Robot.objects.create(name="arm é")
    refusal = api_of(administrator).post("/api/v1/robots", {"name": name}, "application/json")
    assert (refusal.json()["detail"][0]["loc"], Robot.objects.count()) == (["name"], 1)


def test_names_from_an_earlier_release_that_differ_only_in_case_keep_working(administrator, api_of):
    def patch(name, /, **body):
        return api_of(administrator).patch(f"/api/v1/robots/{name}", body, "application/json")

    Robot.objects.bulk_create([Robot(name="Arm"), Robot(name="arm")])
    patch("Arm", alpha=0.2), patch("arm", alpha=0.3)
    assert "There is a robot named Arm already" in patch("arm", name="ARM").text
    patch("arm", name="left"), patch("left", name="Left")
    assert list(Robot.objects.values_list("name", "alpha")) == [("Arm", 0.2), ("Left", 0.3)]

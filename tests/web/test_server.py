"""`streamgchmm serve`, over HTTP."""

import re
import ssl
import subprocess
from base64 import urlsafe_b64encode
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from urllib.parse import urlencode, urljoin

import pytest
from jsonschema import Draft202012Validator

from streamgchmm.errors import SettingsError
from streamgchmm.stream.wire.chart import Chart, ChartedTest
from streamgchmm.web.page.roster import Roster
from streamgchmm.web.server.app import application
from streamgchmm.web.server.gate import Gate
from streamgchmm.web.server.listening import Listening
from streamgchmm.web.server.tokens import read_tokens
from tests.support.cli import cli
from tests.support.tools import require
from tests.web import records
from tests.web.reading import items, section
from tests.web.records import AWKWARD, YESTERDAY, as_published, close, joined, risk, write
from tests.web.server import TOKEN, Server, path_of

LIVE = records.live(records.outbreak()["plan"][-1])
CHART = Chart("oaks", "R21", tests=[ChartedTest(YESTERDAY, "pcr", True, "influenza")])
OUTPUTS = joined(
    records.outbreak(),
    {"live": [LIVE], "chart": [CHART]},
    close(0, {"ann": 0.1}, "North Hall"),
    close(YESTERDAY, dict.fromkeys(AWKWARD, 0.9), AWKWARD[4]),
)
NORTH = "only-for-north-hall-4567"
# One address or more for each route, and what a token for another community gets there.
ADDRESSES = {
    "/api/v1/communities": {"/api/v1/communities": 200},
    "/api/v1/communities/{community}/plan": {path_of("oaks", "plan"): 403, path_of("none", "plan"): 403},
    "/api/v1/communities/{community}/live": {path_of("oaks", "live"): 403},
    "/api/v1/communities/{community}/people": {path_of("oaks", "people"): 403},
    "/api/v1/communities/{community}/people/{person:path}": {path_of("oaks", "people", "R21"): 403},
    "/api/v1/openapi.json": {"/api/v1/openapi.json": 200},
    "/": {
        "/": 200,
        "/?find=Ada": 200,
        "/?person=R21": 404,
        "/?community=oaks": 403,
        "/?community=oaks&person=R21": 403,
        "/?community=oaks&find=R2": 403,
    },
    "/list.csv": {"/list.csv": 200, "/list.csv?community=oaks": 403},
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Behind a proxy, so that a test can be a client of its own, and not wait out another's wrong tokens."""
    folder = write(tmp_path_factory.mktemp("results"), **OUTPUTS)
    (folder / "tokens").write_text(
        f'# who may look\n{TOKEN}\n{NORTH} "North Hall" # moved from oaks\nmisspelt-name-0123 Oaks\n'
    )
    flags = "--token-file", folder / "tokens", "--people", records.roster(folder / "roster.csv")
    with Server(folder, *flags, "--behind-proxy", "--log-level", "debug") as running:
        yield running.ready()
    private = TOKEN, NORTH, "guess", "R21", "Ada", "fever"
    assert [word for word in private if word in running.log] == []


def sign_in(server, token, **headers):
    return server.ask("/sign-in", None, "POST", urlencode({"token": token}), **headers)


def cookie_of(answer):
    return answer.headers["set-cookie"].partition(";")[0]


def test_every_route_is_among_those_tried():
    paths = {route.path for route in application(None, Roster(), None).routes}
    assert paths == {*ADDRESSES, "/livez", "/readyz"}


@pytest.mark.parametrize(("path", "status"), [pair for some in ADDRESSES.values() for pair in some.items()])
def test_every_route_refuses_no_token_a_wrong_token_and_another_communitys(server, path, status):
    answers = [
        server.ask(path, None),
        server.ask(path, None, Cookie=cookie_of(sign_in(server, TOKEN)) + "x"),
        server.ask(path, "guess", X_Forwarded_For=str(hash(path))),
        server.ask(path, NORTH),
        server.ask(path, None, Cookie=cookie_of(sign_in(server, NORTH))),
    ]
    assert [answer.status for answer in answers] == [401, 401, 401, status, status]
    for answer in answers:
        assert [word for word in ("oaks", "R21", "Birch", "Abbott") if word in answer.text] == []
        assert answer.headers["cache-control"] == "no-store"
        assert answer.headers["content-security-policy"].startswith("default-src 'none'")
        assert "unsafe" not in answer.headers["content-security-policy"]


def test_only_the_probes_need_no_token(server):
    paths = "/livez", "/readyz", "/livez/../", "/metrics", "/api/v2"
    assert [server.ask(path, None).status for path in paths] == [200, 200, 401, 401, 401]


def test_a_session_is_a_guarded_cookie_that_ends_on_signing_out(server):
    signed = sign_in(server, TOKEN)
    assert signed.status == 303 and TOKEN not in signed.headers["set-cookie"]
    assert {"HttpOnly", "SameSite=lax", "Secure"} <= set(signed.headers["set-cookie"].split("; "))
    assert server.ask("/", None, Cookie=cookie_of(signed)).status == 200
    assert server.ask("/sign-out", None, "POST", Cookie=cookie_of(signed)).status == 303
    assert server.ask("/", None, Cookie=cookie_of(signed)).status == 401
    assert sign_in(server, TOKEN, Sec_Fetch_Site="cross-site").status == 403
    assert sign_in(server, "x" * 5000).status == 413


def test_a_link_survives_signing_in_and_never_leads_elsewhere(server):
    def after(link, token=TOKEN):
        return server.ask("/sign-in", None, "POST", urlencode({"token": token, "next": link}))

    def link_in(answer):
        return re.search('name="next" value="(.*?)"', answer.text)[1]

    link = link_in(after(link_in(server.ask("/?community=oaks&person=R21", None)), "guess"))
    assert after(link).headers["location"] == "./?community=oaks&person=R21"
    assert after(link_in(server.ask("/list.csv", None))).headers["location"] == "./list.csv"
    assert server.ask(f"/?person=R21&token={TOKEN}", None).headers["location"] == "./?person=R21"
    for elsewhere in ("//example.org", "https://example.org", "../other", "?a\r\nb"):
        assert after(urlsafe_b64encode(elsewhere.encode())).headers["location"] == "./"


def test_a_name_that_matches_no_community_is_said_to_be_so(server):
    assert "no community has that name" in server.ask("/", "misspelt-name-0123").text
    server.until(lambda: "a name on line 4 of the token file matches no community" in server.log)
    assert "line 3" not in server.log and "Your token is for" not in server.ask("/", NORTH).text


def test_next_and_the_schema_hold_under_a_proxys_sub_path(server):
    page = server.ask(path_of("oaks", "people") + "?limit=3", X_Forwarded_Prefix="/homes/north/").json
    assert page["next"].startswith("/homes/north/api/v1/communities/oaks/people?")
    (root,) = server.ask("/api/v1/openapi.json").json["servers"]
    assert urljoin("https://host/homes/api/v1/openapi.json", root["url"]) == "https://host/homes/"


def test_two_instances_on_one_port_of_one_host_have_cookies_of_their_own():
    assert len({Gate(None, None, https=True, proxied=True)._cookie for _ in range(2)}) == 2


def test_many_wrong_tokens_are_turned_away_while_a_right_one_from_there_goes_on(server):
    with ThreadPoolExecutor(30) as pool:
        tries = pool.map(lambda n: sign_in(server, f"guess{n}", X_Forwarded_For="eager").status, range(30))
        server.until(lambda: server.log.count('"eager"') >= 20)
        assert server.ask("/", X_Forwarded_For="eager").status == 200
        assert sign_in(server, TOKEN, X_Forwarded_For="eager").status == 303
        assert set(tries) == {401, 429}


def test_the_api_gives_the_records_as_published_and_fits_its_schema(server):
    schema = server.ask("/api/v1/openapi.json").json
    answers = {}
    for route, described in schema["paths"].items():
        answers[route.rpartition("/")[2]] = answer = server.ask(
            route.format(community="oaks", person="R21")
        ).json
        body = described["get"]["responses"]["200"]["content"]["application/json"]["schema"]
        Draft202012Validator(body | {"components": schema["components"]}).validate(answer)
    oaks = as_published(records.outbreak())
    assert [summary["community"] for summary in answers["communities"]] == ["oaks", AWKWARD[4], "North Hall"]
    assert answers["communities"][0] == oaks["summary"][-1]
    assert answers["plan"] == oaks["plan"][-1]
    ranked = sorted(oaks["risk"][-40:], key=lambda record: -record["risk"])
    assert answers["people"] == {"people": ranked, "next": None}
    own = [record for record in oaks["risk"] if record["person"] == "R21"]
    history = [{"day": record["day"], "risk": pytest.approx(record["risk"])} for record in own]
    assert answers["{person}"] == own[-1] | {"history": history, "chart": as_published(CHART)}
    assert answers["live"] == as_published(LIVE)
    assert "Abbott" not in str(answers)


def test_pages_of_people_follow_on_through_ties_and_awkward_ids(server):
    address, people = path_of(AWKWARD[4], "people") + "?limit=3", []
    while address:
        page = server.ask(address).json
        assert 0 < len(page["people"]) <= 3
        address, people = page["next"], people + [record["person"] for record in page["people"]]
    assert people == sorted(AWKWARD)


@pytest.mark.parametrize("person", AWKWARD)
def test_any_id_works_in_a_route(server, person):
    assert server.ask(path_of(AWKWARD[4], "people", person)).json["person"] == person


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        (path_of("oaks", "people") + "?limit=0", 400, "`limit`"),
        (path_of("oaks", "people") + "?limit=-1", 400, "`limit`"),
        (path_of("oaks", "people") + "?limit=ten", 400, "`limit`"),
        (path_of("oaks", "people") + "?after=R21", 400, "`after`"),
        (path_of("oaks", "people", "nobody"), 404, "Nobody has that id"),
        (path_of("oaks", "people") + "/%ff%00", 404, "Nobody has that id"),
        (path_of("North Hall", "live"), 404, "no live plan"),
        (path_of("elms", "plan"), 404, "No community"),
        ("/api/v1/nothing", 404, "Not Found"),
    ],
)
def test_a_bad_request_gets_a_clear_status(server, path, status, words):
    answer = server.ask(path)
    assert answer.status == status and words in answer.json["error"]


def test_it_only_reads(server):
    assert {server.ask(path_of("oaks", "plan"), method=way).status for way in ("POST", "PUT", "DELETE")} == {
        405
    }


def test_the_page_is_loud_only_where_it_is_out_of_date(server):
    assert "Out of date: this is from records up to Mon 5 Jan" in server.ask("/", NORTH).text
    assert "Out of date: 1 community" in server.ask("/").text
    assert "Out of date" not in server.ask("/?community=oaks").text


def test_finds_people_by_room_and_by_name_without_its_accents(server):
    assert [item.split()[0] for item in items(server.ask("/?find=room+b4").text)] == ["Grace", "Hugh"]
    assert server.ask("/?find=ines+DOYLE").headers["location"] == "./?community=oaks&person=R39"


def test_follows_its_tokens_roster_and_results_as_they_change(tmp_path):
    folder = write(tmp_path / "results", **records.outbreak())
    (tokens := tmp_path / "tokens").write_text(f"{TOKEN}\n{NORTH}\n")
    roster = records.roster(tmp_path / "roster.csv")
    with Server(folder, "--token-file", tokens, "--people", roster) as server:
        session = cookie_of(sign_in(server.ready(), NORTH))
        tokens.write_text(TOKEN)
        roster.write_text("ID,Name\nR25,Zoe Hart\n")
        write(
            folder,
            "ab",
            risk=[risk("R25", YESTERDAY + YESTERDAY.resolution, 0.95, (1, 0, 0), (), "oaks", False)],
        )
        server.until(lambda: server.ask("/", None, Cookie=session).status == 401)
        page = server.until(lambda: "Zoe" in (text := server.ask("/").text) and "to 95%" in text and text)
        assert items(section(page, "changes"))[0].startswith("Zoe Hart R25 Risk up from 4% to 95%.")
        assert "Risk has risen: check first" in section(page, "release")

        folder.rename(tmp_path / "away")
        server.until(lambda: server.ask("/readyz").status == 503)
        assert (server.ask(path_of("oaks", "plan")).status, server.ask("/livez").status) == (503, 200)
        assert "Not updating" in (page := server.ask("/").text) and "Outbreak in Birch" in page
        (tmp_path / "away").rename(folder)
        assert server.ready().ask(path_of("oaks", "plan")).status == 200


def certify(cert, key):
    """Make a certificate, and return a client's context that trusts it alone."""
    request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=page -addext"
    files = "-out", cert, "-keyout", key
    command = [require("openssl"), *request.split(), "subjectAltName=IP:127.0.0.1", *files]
    subprocess.run(command, check=True, capture_output=True)
    return ssl.create_default_context(cafile=cert)


def test_with_no_token_file_it_prints_a_link_that_signs_in_here_over_tls_and_renews_it(tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    trust = certify(cert, key)
    with Server(tmp_path, "--https-cert", cert, "--https-key", key, tls=trust) as server:
        assert server.link.startswith("https://127.0.0.1:") and len(server.token) >= 32
        opened = server.ready().ask(f"/?token={server.token}", None)
        assert (opened.status, opened.headers["location"]) == (303, "./")
        assert "No day has been closed yet" in server.ask("/", None, Cookie=cookie_of(opened)).text
        assert server.ask("/api/v1/communities").json == []
        assert server.token not in server.log
        taken = cli("serve", tmp_path, "--listen", server.address)
        assert taken.status == 1 and "give --listen a free HOST:PORT" in taken.err

        cert.write_text("half written")
        server.until(lambda: "can no longer be used" in server.log)
        assert server.ask("/livez").status == 200
        server.tls = certify(cert, key)

        def is_renewed():
            with suppress(ssl.SSLCertVerificationError):
                return server.ask("/livez").status == 200

        server.until(is_renewed)


@pytest.mark.parametrize("listen", ["0.0.0.0:8464", "[::]:8464", "page.example:8464"])
def test_off_loopback_it_needs_tls_or_a_proxy(listen):
    with pytest.raises(SettingsError, match="--behind-proxy"):
        Listening(listen).address()
    assert Listening(listen, behind_proxy=True).address()[1] == 8464


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_token_file_is_read_as_windows_saves_it(tmp_path, encoding):
    (path := tmp_path / "tokens").write_text(
        f'{TOKEN}\n{NORTH} Mary\'s "North Hall"\n', encoding, newline="\r\n"
    )
    assert [grant.communities for grant in read_tokens(path)] == [set(), {"Mary's", "North Hall"}]


@pytest.mark.parametrize(
    ("content", "words"),
    [("\n# none\n", "holds no token"), (f"\n{TOKEN} #3", "line 2"), (f'{TOKEN} "oaks', "line 1")],
)
def test_a_bad_token_file_stops_it_with_one_line_that_quotes_no_token(tmp_path, content, words):
    (tmp_path / "tokens").write_text(content)
    result = cli("serve", tmp_path, "--listen", "127.0.0.1:0", "--token-file", tmp_path / "tokens")
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert words in result.err and TOKEN not in result.err


@pytest.mark.parametrize(
    ("rest", "granted"),
    [
        ('"Willow Court" # moved from ash', ({"Willow Court"}, "", False, False)),
        ("oaks #was ash write=yes", ({"oaks"}, "", False, False)),
        ('Ward#3 "#4" "write=yes"', ({"Ward#3", "#4", "write=yes"}, "", False, False)),
        ('oaks name="Ward sister" write=yes review=yes', ({"oaks"}, "Ward sister", True, True)),
        ("name=“Jo O'Neill” Write=YES review=no # a 5\" phone", (set(), "Jo O'Neill", True, False)),
    ],
)
def test_a_tokens_line_has_communities_rights_and_a_comment(tmp_path, rest, granted):
    (path := tmp_path / "tokens").write_text(f"{TOKEN} {rest}", "utf-8")
    (grant,) = read_tokens(path)
    assert (grant.communities, grant.name, grant.write, grant.review) == granted


@pytest.mark.parametrize(
    "bad", [f"{TOKEN} oaks", f'{NORTH} "oaks', f"{NORTH} write=true", f"{NORTH} Caf\xe9"]
)
def test_one_bad_line_is_named_in_the_log_and_locks_nobody_else_out(tmp_path, caplog, bad):
    (path := tmp_path / "tokens").write_text(f"{TOKEN}\n{bad}\nanother-good-token-89 elms\n", "cp1252")
    assert [grant.line for grant in read_tokens(path)] == [1, 3]
    assert "line 2 of the token file is left out" in caplog.text and bad.split()[0] not in caplog.text

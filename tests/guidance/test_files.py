from importlib.resources import files

import msgspec
import pytest

from streamgchmm import Community, Options, SettingsError
from streamgchmm.guidance.files import SHIPPED, guidance_named
from streamgchmm.service.settings import load_settings
from tests.support.ward import ill, plans_of, ruled_days, swab

GENERAL = files("streamgchmm.guidance").joinpath("shipped", "general.toml").read_text()


def edited(folder, old, new, encoding="utf-8"):
    assert old in GENERAL
    (folder / "ours.toml").write_bytes(GENERAL.replace(old, new, 1).encode(encoding))
    return str(folder / "ours.toml")


@pytest.mark.parametrize("name", SHIPPED)
def test_every_shipped_rule_names_its_source_or_says_that_it_is_assumed(name):
    def sources(table):
        if isinstance(table, dict):
            yield from [table["source"]] if "source" in table else []
            yield from (source for value in table.values() for source in sources(value))

    found = list(sources(msgspec.to_builtins(guidance_named(name))))
    assert len(found) > 5 and all("assumed" in each.lower() or "CDC" in each for each in found)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_changed_copy_changes_the_lists(tmp_path, encoding):
    ours = edited(
        tmp_path,
        "[confirmed.stomach]",
        "[confirmed.Flu]\ndays_after_onset = 9\n[confirmed.stomach]",
        encoding,
    )
    assert ruled_days(plans_of(ill("p00", [1]) + swab("p00", 1), 12, guidance=ours), "p00")[-1] == 10


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (
            "days_after_onset = 5",
            "days_after_onst = 5",
            "`confirmed.other.days_after_onst` is not a known key",
        ),
        (
            "days_after_onset = 2",
            'days_after_onset = "two"',
            "`confirmed.stomach.days_after_onset` is not valid",
        ),
        ("vomiting = 2", "vomiting = -2", "`symptoms.days_without.vomiting` is not valid"),
        ("within_days = 14", "", "`outbreak.covid.within_days` is missing"),
        ("[confirmed.other]", "[confirmed.others]", "`confirmed.other` is missing"),
        ('ended_by = "negative test"', 'ended_by = "swab"', "`suspected.ended_by` is not valid"),
        ("[outbreak.covid]", "[outbreak.covid", "is not TOML"),
        (
            "[confirmed.stomach]",
            "[confirmed.other.staff]\ndays = 3\n[confirmed.stomach]",
            "`confirmed.other.staff.days`",
        ),
        (
            "[confirmed.stomach]",
            "[confirmed.covd]\n[confirmed.stomach]",
            "`confirmed.covd`.* did you mean covid",
        ),
        ("fever = 1", "fevr = 1", "`symptoms.days_without`.* did you mean fever"),
    ],
)
def test_a_bad_file_is_refused_with_the_key(tmp_path, old, new, said):
    with pytest.raises(SettingsError, match=said):
        Community(options=Options(guidance=edited(tmp_path, old, new)))


def test_a_settings_file_finds_its_guidance_beside_itself(tmp_path):
    ours = edited(tmp_path, 'name = "general"', 'name = "ours"')
    (tmp_path / "site.toml").write_text(
        'guidance = "ours.toml"\n[communities.oaks]\nguidance = "care-home-uk"'
    )
    settings = load_settings({}, tmp_path / "site.toml", {})
    assert (settings.options("elms").guidance, settings.options("oaks").guidance) == (ours, "care-home-uk")
    with pytest.raises(SettingsError, match="give general, care-home-us, care-home-uk, none or a TOML file"):
        load_settings({"guidance": "care-home"}, None, {})

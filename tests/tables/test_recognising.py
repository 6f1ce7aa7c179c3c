"""Columns are known by the words of their titles, in four languages, and by their values."""

from datetime import date

import pytest

from streamgchmm.errors import InputError
from streamgchmm.tables.languages import ENGLISH, languages
from streamgchmm.tables.recognise.roles import CHOICES, roles_of
from tests.support.files import briefly, january

ROSTER = "ID,Wing | R1,Elm | R2,Elm | R3,Oak"


@pytest.mark.parametrize(
    ("title", "role"),
    [
        ("patient_study_id", "person"),
        ("StaffNo", "person"),
        ("Specimen_collection_date_time", "swab"),
        ("dateoffirstsymptoms", "onset"),
        ("Isolation end date", "released"),
        ("dt_death", "died"),
        ("hhid", "place"),
        ("Date de début des symptômes", "onset"),
        ("Fecha de toma de muestra", "swab"),
        ("Erkrankungsbeginn", "onset"),
        ("Probenentnahmedatum", "swab"),
        ("Date of birth", None),
        ("Previous result", None),
        ("Ward manager", None),
        ("Family name", None),
    ],
)
def test_a_title_is_matched_by_its_words(title, role):
    assert roles_of(title) == ({role} if role else set())


def test_every_language_has_the_same_sections_and_only_known_answers():
    english = languages()[ENGLISH]
    for name, language in languages().items():
        for section in ("answers", "statuses", "shifts"):
            assert language[section].keys() <= english[section].keys(), name
        assert name == ENGLISH or (len(language["symptoms"]), len(language["months"]) > 5) == (15, True)


@pytest.mark.parametrize("role", CHOICES)
def test_any_role_can_be_given_to_any_column_without_a_crash(table, role):
    try:
        found = table(january("id,date,fever,x | a,@5,1,@6 | b,@5,0,"), column=(f"{role}=x",))
    except InputError as error:
        assert "t.csv" in str(error)
    else:
        assert found.events or found.rejected


def test_results_are_known_by_their_values(table):
    found = table(january("id,date,Verdict | a,@5,POSITIVE | b,@5,Not detected | c,@5,awaiting result"))
    assert briefly(found.events) == ["test a @5 True", "test b @5 False", "test c @5 None"]


def test_the_rosters_ids_are_the_person_and_two_columns_of_them_a_contact(tables):
    found = tables(
        {
            "games": january("Host,Played,Held,Minutes | R1,R2,@5,20 | R3,R2,@6,15"),
            "lab": january("Tube,Whose,Swabbed,Result | T1,R3,@5,pos"),
            "roster": ROSTER,
        }
    )
    assert briefly(found.events, "contact", "test") == [
        "contact @5 R1 R2 20.0",
        "contact @6 R3 R2 15.0",
        "test R3 @5 True",
    ]


def test_whoever_recorded_a_row_is_no_contact(tables):
    found = tables({"sheet": january("id,date,fever,Signed | R1,@5,1,R2 | R3,@5,0,R2"), "roster": ROSTER})
    assert briefly(found.events, "contact", "symptoms") == ["symptoms R1 @5 fever", "symptoms R3 @5"]


def test_a_pair_of_titles_needs_no_entry_of_its_own(table):
    found = table(january("source_uuid,target_uuid,date_of_last_contact | x,y,@5"))
    assert briefly(found.events) == ["contact @5 x y"]


def test_staff_are_known_under_any_title(table):
    found = table("id,Category | R1,Resident | S1,Staff", start=date(2026, 1, 5))
    assert [event["covariates"] for event in found.events] == [{"role": "Resident"}, {"role": "Staff"}]


@pytest.mark.parametrize("title", ["Antiviral start", "ICU discharge", "Dementia onset", "Eye test date"])
def test_a_rosters_other_dates_do_nothing(table, caplog, title):
    found = table(january(f"id,room,{title} | a,1,@9 | b,2,"), "roster.csv", start=date(2026, 1, 5))
    assert (briefly(found.events), found.rejected) == (["person a @5 1", "person b @5 2"], [])
    assert title in caplog.text


def test_results_and_diseases_are_never_covariates_without_a_word(table, caplog):
    rows = "id,age,COVID result,Diagnosis | a,80,Positive,Influenza A | b,90,Negative,RSV"
    found = table(rows, "roster.csv", start=date(2026, 1, 5))
    assert [event["covariates"] for event in found.events] == [{"age": 80}, {"age": 90}]
    assert "without COVID result, Diagnosis" in caplog.text


def test_a_vaccination_date_is_yes_or_no(table):
    rows = "id,Flu vaccine date | a,2025-10-13 | b, | c,refused | d,2025-11-02"
    found = table(rows, start=date(2026, 1, 5))
    assert [event["covariates"]["flu_vaccine"] for event in found.events] == [True, False, False, True]


@pytest.mark.parametrize(
    "rows",
    [
        'id,sexe,date_symptomes,symptomes,resultat_pcr,date_prelevement | a,f,@5,"toux, fièvre",Positif,@7 | '
        "b,h,@6,diarrhée sans fièvre,Non détecté,@8",
        "Paciente;Fecha de inicio de síntomas;Síntomas;Fecha de toma;Resultado PCR | "
        "a;5 de enero de 2026;tos y fiebre;@7;Positivo | b;@6;diarrea, sin fiebre;@8;No detectado",
        "Bewohner-Nr.;Erkrankungsbeginn;Husten;Fieber;Durchfall;Abstrichdatum;PCR-Ergebnis | "
        "a;5. Januar 2026;ja;ja;nein;@7;nachgewiesen | b;@6;nein;nein;ja;@8;nicht nachgewiesen",
    ],
)
def test_french_spanish_and_german(table, rows):
    found = table(january(rows))
    assert (briefly(found.events), found.rejected) == (
        ["symptoms a @5 cough fever", "symptoms b @6 diarrhoea", "test a @7 True pcr", "test b @8 False pcr"],
        [],
    )


def test_an_english_word_is_foreign_only_among_foreign_titles(table):
    (english,) = table("id,Service | a,Laundry", start=date(2026, 1, 5)).events
    (french,) = table("Identifiant,Service | a,Lingerie", start=date(2026, 1, 5)).events
    assert (english["covariates"], french["places"]) == ({"service": "Laundry"}, {"ward": "Lingerie"})


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"column": ("fever=tmp>38",)}, "--column fever=tmp>38 fits no table.*may be `temp`"),
        ({"ignore": ("Notes",)}, "--ignore Notes fits no table"),
        ({"only": ("site==north",)}, "--only site==north fits no table"),
        ({"column": ("admitted=seen",)}, "--column admitted=seen did nothing: .*t.csv was read as diary"),
    ],
)
def test_a_flag_that_does_nothing_is_an_error(table, given, cause):
    with pytest.raises(InputError, match=cause):
        table(january("id,date,temp,seen | a,@5,38.5,@6"), **given)


def test_a_flag_for_a_file_that_is_empty_tonight_is_only_warned_of(tables, caplog):
    found = tables({"sheet": january("id,date,fever | a,@5,1"), "lab": ""}, column=("positive=Ct<35",))
    assert (len(found.events), "fits no table" in caplog.text) == (1, True)

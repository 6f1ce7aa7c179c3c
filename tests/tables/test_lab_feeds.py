"""Results in HL7 v2 and FHIR, from files and from the input topic."""

import json
import random

import msgspec
import pytest

from streamgchmm.errors import InputError
from streamgchmm.model.options import Options
from streamgchmm.stream.intake.router import Router
from streamgchmm.stream.wire.decoding import decode
from streamgchmm.stream.wire.delivery import Batch, Delivery, PlainRecord
from streamgchmm.stream.wire.labs.codes import TESTS
from streamgchmm.stream.wire.outputs import Origin
from streamgchmm.tables.options import InputOptions
from streamgchmm.transport.files.reading import read_deliveries
from tests.support.files import briefly, json_lines, read, write

NAME = "Quincy"
DETECTED, NOT_DETECTED = "260373001^Detected^SCT", "260415000^Not detected^SCT"
COVID, FLU_A, FLU_B = "94500-6^^LN", "92142-9^^LN", "92141-1^^LN"


def message(*results, kind="ORU^R01", swabbed="202601050900", more=()):
    segments = [
        f"MSH|^~\\&|LAB|X|EPI|Y|202601071200||{kind}|1|P|2.5.1",
        f"PID|1||123-45-6789^^^SSA^SS~R1^^^HOME^MR||{NAME}^Ann||19400101|F|||4 {NAME} Lane",
        f"OBR|1|||95941-1^Panel^LN|||{swabbed}",
        *(f"OBX|1|CWE|{test}||{value}||||||{status}" for test, value, status in results),
        *more,
    ]
    return "\r".join(segments).encode() + b"\r"


def observation(code="94500-6", value="260373001", **fields):
    return {
        "resourceType": "Observation",
        "status": "final",
        "code": {"coding": [{"system": "http://loinc.org", "code": code}]},
        "subject": {"reference": "Patient/R1", "display": NAME},
        "effectiveDateTime": "2026-01-05",
        **({"valueCodeableConcept": {"coding": [{"code": value}]}} if value else {}),
        **fields,
    }


def bundle(*resources):
    entries = [{"fullUrl": f"urn:uuid:{n}", "resource": one} for n, one in enumerate(resources)]
    return {"resourceType": "Bundle", "type": "collection", "entry": entries}


def encoded(record):
    return record if isinstance(record, bytes) else json.dumps(record).encode()


PATIENT = {"resourceType": "Patient", "id": "x", "name": [{"family": NAME}], "identifier": [{"value": "R1"}]}
SPECIMEN = {"resourceType": "Specimen", "collection": {"collectedDateTime": "2026-01-04"}}
POSITIVE = "test R1 @5 True pcr covid"
READ = [
    (message((COVID, DETECTED, "F")), [POSITIVE]),
    (b"\x0b" + message((COVID, "Detected", "F")).replace(b"\r", b"\r\n") + b"\x1c\r", [POSITIVE]),
    (message((COVID, DETECTED, "F")).replace(b"|", b"#"), [POSITIVE]),
    (message(("X1^SARS coronavirus 2 RNA^L", "POS", "F"), ("30525-0^Age^LN", "85", "F")), [POSITIVE]),
    (message((COVID, DETECTED, "F"), swabbed="20260107", more=["SPM|1" + "|" * 16 + "20260105"]), [POSITIVE]),
    (
        message((COVID, DETECTED, "F"), swabbed="202601052330-0500"),
        ["test R1 @5T23:30:00-05:00 True pcr covid"],
    ),
    (
        message(
            (FLU_A, NOT_DETECTED, "F"),
            (FLU_B, DETECTED, "F"),
            ("85479-4", "", "I"),
            ("94558-4", "Negative", "F"),
        ),
        ["test R1 @5 False rapid covid", "test R1 @5 None pcr rsv", "test R1 @5 True pcr influenza"],
    ),
    (
        message(("54906-3", DETECTED, "F"), (COVID, "419984006^Inconclusive", "F")),
        ["test R1 @5 True pcr norovirus"],
    ),
    (message((COVID, NOT_DETECTED, "C")), ["retract R1 @5 test covid", "test R1 @5 False pcr covid"]),
    (message((COVID, DETECTED, "W")), ["retract R1 @5 test covid"]),
    (observation(), [POSITIVE]),
    (observation(value=None, valueString="SARS-CoV-2 RNA detected"), [POSITIVE]),
    (observation("95423-0", "840533007"), ["test R1 @5 True covid"]),
    (observation(value=None, status="registered"), ["test R1 @5 None pcr covid"]),
    (
        observation(value="260415000", status="corrected"),
        ["retract R1 @5 test covid", "test R1 @5 False pcr covid"],
    ),
    (observation(status="entered-in-error"), ["retract R1 @5 test covid"]),
    (
        observation("95941-1", None, component=[observation(), observation("92142-9", "260415000")]),
        ["test R1 @5 False pcr influenza", POSITIVE],
    ),
    (
        bundle(
            PATIENT,
            SPECIMEN,
            observation(subject={"reference": "urn:uuid:0"}, specimen={"reference": "urn:uuid:1"}),
        ),
        ["test R1 @4 True pcr covid"],
    ),
]
REFUSED = [
    (message(kind="ADT^A01"), "an HL7 ADT^A01 message is not read"),
    (message(("2345-7^Glucose^LN", "5.4", "F")), "no result of a test for a known infection (LOINC 2345-7)"),
    (message(("94563-4^SARS-CoV-2 IgG Ab^LN", DETECTED, "F")), "known infection (LOINC 94563-4)"),
    (message((COVID, DETECTED, "F"), swabbed=""), "no date of the swab"),
    (message((COVID, f"ask {NAME}", "F")), "neither detected nor not detected"),
    (PATIENT, "a FHIR Patient resource is not read"),
    (bundle(PATIENT, {"resourceType": "Immunization"}), "a FHIR Patient resource is not read"),
    (observation(subject=NAME), "not valid FHIR at `$.subject`"),
    (encoded(observation())[:-40], "truncated"),
]


@pytest.mark.parametrize(("record", "expected"), READ, ids=range(len(READ)))
def test_results_are_read(tmp_path, record, expected):
    found = read(write(tmp_path / "feed", encoded(record)))
    assert (briefly(found.events), found.rejected) == (expected, [])
    assert briefly(msgspec.json.decode(msgspec.json.encode(decode(encoded(record))))) == expected


def routed(*values, key=b"oaks"):
    router = Router(lambda _: Options())
    records = [PlainRecord(value, offset, key=key) for offset, value in enumerate(values)]
    router.take(Delivery([Batch(Origin(topic="events", partition=0), records)]), 1.8e9)
    return router


@pytest.mark.parametrize(("record", "cause"), REFUSED, ids=range(len(REFUSED)))
def test_anything_else_is_refused_by_its_name_and_without_the_patient(tmp_path, record, cause):
    deliveries = read_deliveries(
        [write(tmp_path / "feed", encoded(record))], InputOptions(), lambda _: Options()
    )
    for rejected in ([one for each in deliveries for one in each.rejected], routed(encoded(record)).rejected):
        assert cause in rejected[0].detail
        assert NAME not in repr(rejected)


@pytest.mark.parametrize("wrap", [lambda one: one, lambda one: {"specversion": "1.0", "data": one}])
def test_on_the_topic_the_key_is_the_community_and_a_rejection_keeps_only_the_event(wrap):
    late = observation(effectiveDateTime="2999-01-01")
    router = routed(message((COVID, DETECTED, "F")), encoded(wrap(observation())), encoded(wrap(late)))
    assert (list(router.intakes), router.taken["test"]) == (["oaks"], 2)
    (rejected,) = router.rejected
    assert (rejected.reason, json.loads(rejected.original)["person"]) == ("future", "R1")
    assert NAME.encode() not in rejected.original


def test_files_of_many_records_keep_their_lines_and_take_the_community(tmp_path):
    hl7 = b"FHS|^~\\&|LAB\r" + message((COVID, DETECTED, "F")) + message(kind="ADT^A08") + b"FTS|1\r"
    fhir = json.dumps(bundle(PATIENT, observation()), indent=2)
    paths = (
        write(tmp_path / "a.txt", hl7),
        write(tmp_path / "b.json", fhir),
        write(tmp_path / "c", json_lines([observation(), PATIENT])),
    )
    found = read(*paths, community="oaks")
    assert briefly(found.events) == [f"{POSITIVE} oaks"] * 3
    assert [line for line, *_ in found.rejected] == [6, 2]


def test_fhir_in_xml_is_refused_by_its_name(tmp_path):
    with pytest.raises(InputError, match="FHIR in XML"):
        read(write(tmp_path / "feed", '<?xml version="1.0"?><Bundle xmlns="http://hl7.org/fhir"/>'))


def test_every_loinc_code_has_its_check_digit():
    for code in TESTS:
        digits = [int(digit) for digit in reversed(code.replace("-", ""))]
        assert sum(sum(divmod(d * (1 + n % 2), 10)) for n, d in enumerate(digits)) % 10 == 0, code


def test_no_damage_crashes_the_decoder():
    rng = random.Random(0)
    for record, _ in READ * 40:
        value = bytearray(encoded(record))
        start = rng.randrange(len(value))
        value[start : start + rng.choice([0, 1, 9])] = rng.choice(
            [b"", b"|", b"^", b"\r", b"null", b"\xff", b"[", b"9" * 9]
        )
        assert all(
            NAME not in repr(getattr(event, "original", ""))
            for event in decode(bytes(value))
            if b"MSH|" in value or b"resourceType" in value
        )

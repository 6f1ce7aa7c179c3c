"""A home's tables through Kafka."""

import json

from tests.kafka.seasons import MODEL_FLAGS, closed, day, replayed, season
from tests.support.cli import cli

DISEASE = ("--disease", "influenza")


def test_a_homes_tables_sent_to_workers_that_are_killed_give_the_records_of_replay(site):
    size = ("--homes", 2, "--people", 30, "--days", 14, "--outbreak-day", 3)
    assert cli("simulate", "--out", site.folder, *size).status == 0
    cases = site.folder / "cases.csv"
    cases.write_text("Community,ID,Onset,Symptoms,Isolated from\nhome1,R03,2025-01-11,fever,2025-01-12\n")
    tables = [*(site.folder / f"{name}.csv" for name in ("sheet", "tests", "rota", "roster")), cases]
    expected = replayed(site.folder, *tables, flags=MODEL_FLAGS + DISEASE)
    assert cli("send", *tables, *site.connection, *DISEASE, "--close").status == 0
    for point in ("uncommitted", "committed"):
        worker = site.process(*DISEASE, mishap=("SIGKILL", point, 1))
        site.until(lambda worker=worker: worker.killed)
    site.process(*DISEASE)
    site.assert_replay(expected=expected)


def test_lab_results_in_hl7_and_fhir_reach_the_community_of_their_key(site):
    events = list(season(days=3))
    swabs = [
        {"type": "test", "community": "hall", "day": day(2), "person": person, "positive": True}
        | {"kind": "pcr", "disease": "covid"}
        for person in ("p1", "p2")
    ]
    hl7 = "MSH|^~\\&|LAB||||||{}|1|P|2.5.1\rPID|1||p1||Quincy^Ann\rOBX|1|ST|94500-6||Detected||||||F|||{}\r"
    fhir = {
        "resourceType": "Observation",
        "code": {"coding": [{"code": "94500-6"}]},
        "subject": {"reference": "Patient/p2", "display": "Quincy"},
        "effectiveDateTime": day(2),
        "valueString": "Detected",
    }
    site.send(events)
    producer = site.producer()
    for value in (
        *(hl7.format(kind, day(2).replace("-", "")) for kind in ("ORU^R01", "ADT^A01")),
        json.dumps(fhir),
    ):
        producer.produce(site.topic("events"), value, "hall")
    assert producer.flush(30) == 0
    site.send(closed(events + swabs)[len(events + swabs) :])
    site.thread()
    site.assert_replay(closed(events + swabs))
    (rejected,) = site.read("rejected")
    assert ("HL7 ADT^A01" in rejected["detail"], rejected["original"]) == (True, b"")

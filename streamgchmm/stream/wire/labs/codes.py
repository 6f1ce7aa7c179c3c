"""The codes by which laboratories name a test and its result."""

# SNOMED CT: whether a result is positive. None is a test that gave no answer.
SNOMED_RESULTS: dict[str, bool | None] = {
    "260373001": True,  # detected
    "10828004": True,  # positive
    "720735008": True,  # presumptive positive
    "11214006": True,  # reactive
    "260415000": False,  # not detected
    "260385009": False,  # negative
    "131194007": False,  # non-reactive
    "419984006": None,  # inconclusive
    "82334004": None,  # indeterminate
    "42425007": None,  # equivocal
    "125154007": None,  # specimen unsatisfactory
    "455371000124106": None,  # invalid result
}
RESULTS: dict[str, bool | None] = {
    **SNOMED_RESULTS,
    # LOINC's own answers, and HL7's interpretation codes: detected or positive, and then their opposites.
    **dict.fromkeys(["LA11882-0", "LA6576-8", "DET", "POS"], True),
    **dict.fromkeys(["LA11883-8", "LA6577-6", "ND", "NEG"], False),
}
# SNOMED CT: a result that is the name of what was found.
ORGANISMS = {
    "840533007": "covid",
    "407479009": "influenza",  # A
    "407480007": "influenza",  # B
    "6415009": "rsv",
    "407359000": "norovirus",
}

# LOINC: the usual tests of whether a virus is present, by its nucleic acid (`pcr`) or its antigen (`rapid`).
# A test under another code is read by its name.
_LOINC = {
    ("covid", "pcr"): "94500-6 94309-2 94306-8 94307-6 94308-4 94316-7 94502-2 94531-1 94533-7 94534-5 "
    "94559-2 94565-9 94640-0 94756-4 94757-2 94759-8 94760-6 94845-5 95406-5 95409-9 95425-5 95608-6 96448-6",
    ("covid", "rapid"): "94558-4 95209-3 96119-3 97097-0",
    ("influenza", "pcr"): "34487-9 38381-0 40982-1 48509-4 55465-9 62462-7 76078-5 76080-1 82166-0 82167-8 "
    "82168-6 82169-4 82170-2 85477-8 85478-6 92141-1 92142-9 92976-0 92977-8",
    ("influenza", "rapid"): "5862-8 5866-9 6437-8 24015-0 31859-2 31864-2 33535-6 43874-7 43895-2 44564-3 "
    "44577-5 46082-4 46083-2 72356-9 72366-8 72367-6 80382-5 80383-3",
    ("rsv", "pcr"): "30075-6 30076-4 40988-8 76089-2 77022-2 77023-0 82176-9 85479-4 92131-2 92957-0",
    ("rsv", "rapid"): "5876-8 5877-6 14129-1 31949-1 31950-9 33045-6 68966-1 72885-7",
    ("norovirus", "pcr"): "54905-5 54906-3 56748-7 79388-5 82211-4 88701-8",
    ("norovirus", "rapid"): "49117-5",
}
TESTS = {code: test for test, codes in _LOINC.items() for code in codes.split()}

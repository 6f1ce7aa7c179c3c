"""The codes by which laboratories name a test and its result."""

# SNOMED CT: whether a result is positive. None is a test that gave no answer.
SNOMED_RESULTS: dict[str, bool | None] = {
    "260373001": True,  # detected
    "10828004": True,  # positive
    "260415000": False,  # not detected
    "260385009": False,  # negative
    "419984006": None,  # inconclusive
    "455371000124106": None,  # invalid result
}

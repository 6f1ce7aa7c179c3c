"""Laboratory results in HL7 v2 and FHIR, as events."""

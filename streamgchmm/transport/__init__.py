"""Kafka, files and memory behind one small protocol."""

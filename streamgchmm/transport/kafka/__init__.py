"""The Kafka transport. This file imports nothing, so that reading the settings stays cheap."""

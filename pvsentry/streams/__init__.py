"""Kafka topics and Faust agents."""

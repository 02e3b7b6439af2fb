"""Waiting times and queue lengths of first-come, first-served queues."""

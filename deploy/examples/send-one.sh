#!/bin/sh
# One diary entry, with kcat: send-one.sh localhost:9092 streamgchmm.events
echo '{"type": "symptoms", "community": "flat", "time": '"$(date +%s)"', "person": "p7", "symptoms": {"fever": true, "cough": true}}' | kcat -P -b "$1" -t "$2" -k flat -X partitioner=murmur2_random

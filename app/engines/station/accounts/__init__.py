"""What a station did and earned, in a replay or from telemetry."""

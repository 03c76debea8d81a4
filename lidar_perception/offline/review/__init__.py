"""Looking back at a stored result: choosing sweeps to correct, taking the corrections back, and comparing."""

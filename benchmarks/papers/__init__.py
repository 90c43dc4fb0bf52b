"""The papers' experiments, rerun through the public functions. Rates are in percent."""

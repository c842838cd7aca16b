"""From a validated study to a results folder. It knows no model."""

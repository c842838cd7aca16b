"""The release of simstudy."""

VERSION = "0.1.0"

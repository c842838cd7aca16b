"""Find generators and estimators by name, and give them their settings."""

from simstudy.study.plugins.definition import Definition, Plugin, define
from simstudy.study.plugins.signatures import call_with

__all__ = ["Definition", "Plugin", "call_with", "define"]

"""The version of the package. It is here because asking the installer for it is slow."""

VERSION = "0.3.0"

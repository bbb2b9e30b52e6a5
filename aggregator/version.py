"""The version. Asking the installed package for it would cost a daemon half a megabyte."""

VERSION = "0.1.0"

"""The kernel that turns price messages into changes to streams."""

"""Drawing for a terminal, and reaching a daemon from one."""

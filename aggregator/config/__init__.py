"""The config file (`config`), and the settings of each table that is not a feed's."""
